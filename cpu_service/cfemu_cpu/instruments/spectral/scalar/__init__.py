"""Rates for the default, MR at independent antennas. Each estimate gets one Wiener factor, and needs no matrix."""
