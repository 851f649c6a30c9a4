"""The study of the downlink, in its quick mode, and the parts of it that compute figures of their own."""

import importlib
import logging
import math

import numpy as np
import pandas as pd
import pytest

from tests.manual.test_examples import STUDIES, run

pytestmark = pytest.mark.slow


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(STUDIES)
    # The script filters the emulator's warnings, which other tests read.
    monkeypatch.setattr(logging.getLogger("cfemu"), "filters", [])
    return importlib.import_module("downlink")


def test_the_line_lies_where_j0_puts_it_and_a_tracking_ue_bears_more_phase_error(tmp_path):
    run(STUDIES / "downlink.py", "--quick", "--out", tmp_path)
    assert (tmp_path / "downlink.png").read_bytes().startswith(b"\x89PNG")
    found = pd.read_csv(tmp_path / "downlink_crossings.csv").set_index(["event", "case", "speed_mps"]).sort_index()
    line = found.loc["local wins, f_D·age"]
    slow, fast = line.loc["best settings", 3], line.loc["best settings", 10]
    assert 0 < fast["low"] < line.loc[("J₀ estimate", 10), "at"] < fast["high"] < math.inf
    assert fast["low"] < slow["at"] < fast["high"]
    # At 2.4 GHz, 10 m/s are 80 Hz, and the age is two delays.
    assert fast["at"] == pytest.approx(80 * 2 * fast["delay_ms"] / 1e3, rel=1e-3)

    tenth = {side: found.loc[f"{side} loses a tenth, deg", "at"].droplevel(1) for side in ("central", "local")}
    assert (tenth["central"] < tenth["local"]).all()
    assert all(each["best settings"] < each["UE tracks the phase"] for each in tenth.values())


@pytest.mark.parametrize("values", [10, 1000])
def test_a_tracking_ue_gets_the_capacity_whatever_the_phase(study, values):
    rng, shape, snr = np.random.default_rng(1), (200_000 // values, values), 30
    sent = np.exp(2j * np.pi * rng.random(shape))
    noise = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / math.sqrt(2)
    soft = math.sqrt(snr) * np.exp(2j * np.pi * rng.random((shape[0], 1))) * sent + noise
    assert study.tracked_bits(sent, soft).mean() == pytest.approx(math.log2(1 + snr), abs=0.02)


def test_a_crossing_is_interpolated_and_its_interval_spans_those_of_the_drops(study):
    x = np.array([0.0, 1, 2, 4])
    own = np.array([[2.5], [3.5]]) - x
    assert study.crossing(x, own, np.zeros_like(own)) == pytest.approx((3, 2.5, 3.5))
    assert study.crossing(x, own, own - 1) == (math.inf,) * 3
    assert study.crossing(x, own, own + 1) == (0,) * 3


def test_one_delay_stands_for_all_with_local_precoding_and_not_at_the_cpu(study):
    def throughput_mbps(side, age):
        return study.measured(study.network(10, 5) | study.DEFAULTS[side] | study.moving(1, age))["all"]

    assert throughput_mbps("local", 0.1) == throughput_mbps("local", 0.02)
    assert throughput_mbps("central", 0.1) < throughput_mbps("central", 0.02)
