"""A small network, and functions whose numbers are known, for the tests of how blocks are given and run."""

import numpy as np
import pytest

import cfemu
from tests.blocks.own import my_mmse

RATES = "spectral_efficiency.processing"
SMALL = {
    "network": {"aps": 3, "ues": 4, "area_m": 30},
    "radio": {"powers": "absolute", "antennas": 2},
    "spectral_efficiency": {"draws": 16},
}
WITH_DATA = {"spectral_efficiency": None, "data": {"symbols": 1}}
# A user's file, which notes that it was imported. With a weight of 1 its combiner is MMSE.
SOURCE = """
from pathlib import Path
import numpy as np
import cfemu
Path(__file__).with_name("imported").touch()

def weighted(estimates, covariance, wanted, *, Weight=1):
    gram = estimates.swapaxes(-1, -2) @ estimates.conj() * (1 / Weight)
    return np.linalg.solve(covariance + gram, estimates[..., wanted, :].swapaxes(-1, -2)).swapaxes(-1, -2)

def least_squares(taps, channel, disturbance):
    return taps

def first_aps(problem, *, count):
    return cfemu.Schedule(range(count), [0] * count, [0] * count)

def leaving(taps, channel, disturbance):
    raise SystemExit("enough")

local = cfemu.Combiner(weighted, at="ap")
"""


def small(changes=None):
    return cfemu.Scenario.load(SMALL, changes)


def uplink(result):
    """The mean uplink rate of each round, or with data the median SINR, to be compared."""
    metrics = [entry["metrics"] for entry in result["rounds"]]
    return [each.get("se_uplink_avg", each.get("sinr_db")) for each in metrics]


def uplink_of(changes):
    """What `uplink` must equal, as the small network gives it with `changes`."""
    return pytest.approx(uplink(cfemu.run(small(changes), mode="inprocess")), rel=1e-5)


def matched(estimates, covariance, wanted):
    return estimates[..., wanted, :]


def blended(estimates, covariance, wanted, *, Share):
    """MMSE with a share of 1, and `matched` with 0."""
    return Share * my_mmse(estimates, covariance, wanted) + (1 - Share) * matched(estimates, covariance, wanted)


def first_aps(problem, *, count=1):
    return cfemu.Schedule(np.arange(count), [0] * count, [0] * count)
