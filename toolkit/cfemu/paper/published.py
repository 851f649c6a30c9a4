"""The numbers that the paper prints. They are compared with ours, and enter no computation."""

AUTHORS = "Mümtaz Özlen, Ahmet Sacid Sümer, Ahmed Naeem and Hüseyin Arslan"
TITLE = "Joint User Association and Pilot Assignment via Phase-Shifted Pilots for Scalable Cell-Free mMIMO"

# The table of signalling and complexity, at L = 75. By K and β (None is CI): the bits per link and the
# bits per UE, each for N_cp = 8, 16, 32, and then the operations.
TABLE: dict[tuple[int, int | None], tuple[tuple[float, ...], tuple[float, ...], float]] = {
    (50, None): ((3, 2, 1), (34.0, 11.9, 3.0), 0.316e4),
    (50, 0): ((6, 6, 6), (101.1, 76.3, 49.6), 5.565e4),
    (50, 10): ((6, 6, 6), (100.8, 74.2, 47.3), 5.565e4),
    (75, None): ((3, 2, 1), (23.8, 8.0, 2.0), 0.548e4),
    (75, 0): ((6, 6, 6), (90.1, 60.9, 38.9), 8.346e4),
    (75, 10): ((6, 6, 6), (88.6, 57.9, 36.4), 8.346e4),
    (100, None): ((3, 2, 1), (18.0, 6.0, 1.5), 0.800e4),
    (100, 0): ((6, 6, 6), (78.4, 50.8, 32.4), 11.113e4),
    (100, 10): ((6, 6, 6), (75.8, 47.5, 30.0), 11.113e4),
}
OPERATIONS_PER_UE = 0.111e4

# APS over CI in average connectivity at β = 5, by K and L, for N_cp = 8, 16, 32.
RATIOS: dict[tuple[int, int], tuple[float, ...]] = {
    (100, 75): (2.13, 2.72, 3.48),
    (160, 75): (2.50, 3.15, 4.12),
    (75, 60): (2.29, 2.92, 3.69),
}
