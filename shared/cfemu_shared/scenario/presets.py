"""The presets: named scenarios, as the keys in which each differs from the defaults."""

import math
from typing import Any

PRESETS: dict[str, dict[str, Any]] = {
    "paper": {},
    # The exponent that the paper states does not give its results table; this one does.
    "paper-fitted": {"radio": {"path_loss_exponent": 2.7}},
    # The running example of Demir, Björnson and Sanguinetti, "Foundations of User-Centric Cell-Free Massive MIMO".
    "book": {
        "network": {"aps": 100, "ues": 40, "area_m": 1000, "wrap_around": True, "ap_height_m": 10},
        "radio": {
            "reference_loss_db": 30.5,
            "path_loss_exponent": 3.67,
            "shadowing_db": 4,
            "shadowing_correlation_m": 9,
            "powers": "absolute",
            "noise_dbm": -93.99,
            "antennas": 4,
            "correlation": "local-scattering",
            # Channels of one tap. One OFDM symbol holds the τp = 10 pilots, and 20 of them are τc = 200.
            "subcarriers": 10,
            "cyclic_prefix": 1,
        },
        "scheduler": {"scheme": "pool", "association": "per-pilot"},
        "spectral_efficiency": {"coherence_symbols": 20, "ap_power_dbm": 10 * math.log10(200), "processing": "p-mmse"},
    },
    # Ngo, Ashikhmin, Yang, Larsson and Marzetta, "Cell-Free Massive MIMO Versus Small Cells".
    "ngo": {
        "network": {"aps": 100, "ues": 40, "area_m": 1000, "wrap_around": True},
        "radio": {
            "path_loss": "three-slope",
            "carrier_hz": 1.9e9,
            "shadowing_db": 8,
            "powers": "absolute",
            "noise_figure_db": 9,
            # Channels of one tap on 20 MHz. One OFDM symbol holds the 20 pilots, and 10 of them are τc = 200.
            "subcarriers": 20,
            "subcarrier_spacing_hz": 1e6,
            "cyclic_prefix": 1,
        },
        "scheduler": {"scheme": "pool", "pilots": 20, "association": "all", "pilot_assignment": "greedy"},
        "spectral_efficiency": {"coherence_symbols": 10, "ap_power_dbm": 10 * math.log10(200)},
    },
}
