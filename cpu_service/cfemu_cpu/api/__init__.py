"""The routes of the CPU."""
