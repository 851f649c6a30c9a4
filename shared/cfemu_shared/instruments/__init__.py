"""What only an experimenter has, on the hosts: it sees the true channels, and no decision depends on it."""
