"""What the services say to each other, apart from how it travels."""
