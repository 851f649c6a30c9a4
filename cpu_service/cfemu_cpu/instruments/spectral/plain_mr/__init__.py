"""A quick way to the moments of the default processing, for networks of any size.

MR with one Wiener factor for each window needs no matrix where antennas fade independently. And only the few UEs whose
pilots reach a window have a gain whose mean is not 0. `MomentsByAp` gives the same moments the long way.
"""
