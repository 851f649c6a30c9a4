"""The physical network: where nodes are, how they move, and what links they have."""
