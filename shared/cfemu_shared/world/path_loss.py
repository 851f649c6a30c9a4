"""The models of path loss. Each gives the received power P = P_t − PL(d) − Z, with the shadowing Z."""

import math

import numpy as np

from cfemu_shared.arrays import Floats
from cfemu_shared.scenario import Radio

# The heights in the Hata-COST231 constant of Ngo et al., "Cell-Free Massive MIMO Versus Small Cells".
_AP_HEIGHT_M, _UE_HEIGHT_M = 15, 1.65


def rx_power_dbm(squared_distance_m2: Floats, shadowing_db: Floats, radio: Radio) -> Floats:
    """The median power less the shadowing, which `three-slope` has only beyond d₁. All shapes are (K, L)."""
    if radio.path_loss == "three-slope":
        shadowing_db = np.where(squared_distance_m2 > radio.breakpoints_m[1] ** 2, shadowing_db, 0)
    power_dbm = median_rx_power_dbm(squared_distance_m2, radio)
    power_dbm -= shadowing_db
    return power_dbm


def median_rx_power_dbm(squared_distance_m2: Floats, radio: Radio) -> Floats:
    """P_t − PL(d). In both models the loss is PL(d₀) up to d₀, and grows from there."""
    if radio.path_loss == "three-slope":
        power_dbm = _three_slope_gain_db(squared_distance_m2, *radio.breakpoints_m)
    else:
        power_dbm = _log_distance_gain_db(squared_distance_m2, radio.reference_distance_m, radio.path_loss_exponent)
    power_dbm += radio.tx_power_dbm - reference_loss_db(radio)
    return power_dbm


def reference_loss_db(radio: Radio) -> float:
    """PL(d₀). For `three-slope` it is L + 15·log₁₀ d₁ + 20·log₁₀ d₀, in km. Else it is given, or that of free space."""
    if radio.path_loss == "three-slope":
        d0_km, d1_km = (each_m / 1000 for each_m in radio.breakpoints_m)
        return _hata_loss_db(radio.carrier_hz) + 15 * math.log10(d1_km) + 20 * math.log10(d0_km)
    if radio.reference_loss_db is not None:
        return radio.reference_loss_db
    return 20 * math.log10(radio.reference_distance_m * radio.carrier_hz) - 147.55


def _log_distance_gain_db(squared_distance_m2: Floats, d0_m: float, exponent: float) -> Floats:
    """−10·α·log₁₀(d/d₀), and 0 up to d₀."""
    gain_db = np.log10(np.maximum(squared_distance_m2 / d0_m**2, 1))
    gain_db *= -5 * exponent
    return np.asarray(gain_db)


def _three_slope_gain_db(squared_distance_m2: Floats, d0_m: float, d1_m: float) -> Floats:
    """The exponent is 0 up to d₀, 2 up to d₁, and 3.5 beyond."""
    return _log_distance_gain_db(squared_distance_m2, d0_m, 2) + _log_distance_gain_db(squared_distance_m2, d1_m, 1.5)


def _hata_loss_db(carrier_hz: float) -> float:
    """L, the Hata-COST231 loss at 1 km: 140.7 dB at 1.9 GHz."""
    log_mhz = math.log10(carrier_hz / 1e6)
    ue_height_gain_db = (1.1 * log_mhz - 0.7) * _UE_HEIGHT_M - (1.56 * log_mhz - 0.8)
    return 46.3 + 33.9 * log_mhz - 13.82 * math.log10(_AP_HEIGHT_M) - ue_height_gain_db
