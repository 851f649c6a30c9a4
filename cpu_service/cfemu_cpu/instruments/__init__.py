"""What only an experimenter has: metrics, bounds and traces. They see the truth, and no decision depends on them."""
