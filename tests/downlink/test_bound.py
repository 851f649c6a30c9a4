"""On an ideal fronthaul, the moments of the soft symbols over many rounds give `se_downlink`.

A UE that knows only its mean gain has the SINR |E z·s*|² / (E|z|² − |E z·s*|²). That is the bound `uatf`.
"""

import numpy as np
import pytest

from tests.downlink.support import copies, first_step, power, steps, symbols

SNR_DB, TAPS = np.array([[14, 2], [-2, 9], [6, 5]]), np.array([[2, 5], [8, 3], [4, 6]])
COPIES = 10
# Two UEs share a pilot, and each AP serves two of the three.
SCHEME = {"scheduler.scheme": "master-ap", "scheduler.pilots": 2, "radio.antennas": 3}


def bound(match, received):
    signal = np.abs(match) ** 2
    return np.log2(1 + signal / (received - signal))


@pytest.mark.parametrize(
    ("split", "processing", "rule", "is_flat"),
    [
        ("7.2", "p-mmse", "fractional", True),
        ("7.2", "p-mmse", "max-min", False),
        ("8", "mmse", "equal", False),
        ("taps", "p-rzf", "max-min", True),
        ("taps", "p-rzf", "fractional", False),
        ("local", "mr", "equal", True),
        ("local", "mr", "max-min", False),
        ("local", "lp-mmse", "fractional", False),
        ("local", "l-mmse", "max-min", True),
    ],
)
def test_the_moments_give_the_bound(split, processing, rule, is_flat):
    changes = SCHEME | {"data.split": split, "data.processing": processing, "power.downlink": rule}
    changes |= {"spectral_efficiency.processing": processing, "spectral_efficiency.estimator": "mmse"}
    taps = 1 if is_flat else TAPS
    rated = first_step(
        copies(1, SNR_DB, taps), changes, {"spectral_efficiency.draws": 20_000, "spectral_efficiency.ap_power_dbm": 20}
    )
    expected = rated.ues["se_downlink"].to_numpy() / (1 - 1 / 200)

    changes = {key: value for key, value in changes.items() if not key.startswith("spectral")}
    played = steps(40 if is_flat else 20, copies(COPIES, SNR_DB, taps), changes, {"data.precoder_draws": 256})
    sent, soft = np.array([symbols(step) for step in played]).swapaxes(0, 1).reshape(2, -1, 3, 12 * 32)
    match, received = np.mean(soft * sent.conj(), axis=2), power(soft, axis=2)
    found = bound(match.mean(axis=0), received.mean(axis=0))
    # The jackknife's standard error.
    left_out = bound(*((each.sum(axis=0) - each) / (len(each) - 1) for each in (match, received)))
    error = left_out.std(axis=0) * np.sqrt(len(left_out))
    assert np.all(np.abs(found - expected) < 3.5 * error)
    assert np.all(error < 0.06 * expected)
