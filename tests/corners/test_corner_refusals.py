"""Work past a limit is refused in one line that names a key. Where a limit is lowered, the count is checked too."""

import pytest

import cfemu
from cfemu.inprocess import records
from cfemu_cpu.instruments.record import Capture
from cfemu_shared import limits
from cfemu_shared.errors import InputError
from cfemu_shared.scenario import Event
from cfemu_shared.scenario.script import Script
from tests.support import local

SIX_LINKS = {"network": {"aps": 2, "ues": 3}, "scheduler": {"scheme": "pool", "association": "all", "pilots": 1}}
ABSOLUTE = {"powers": "absolute"}


def assert_needs(monkeypatch, limit, count, refusal, work):
    monkeypatch.setattr(limits, limit, count)
    work()
    monkeypatch.setattr(limits, limit, count - 1)
    with pytest.raises(InputError, match=refusal) as caught:
        work()
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("control", "attempts", "refusal"),
    [
        ({"retries": 32}, 6, "scheduler: the plan has 6 links"),
        ({"retries": 4, "loss": 1}, 30, "control.retries"),
        ({"retries": 1, "loss": 0.5}, 9, "control.retries"),
        ({"retries": 9, "delay_ms": 1.5, "timeout_ms": 1}, 18, "control.retries"),
        ({"retries": 9, "loss": 1, "timeout_ms": 50}, 12, "control.retries"),
        ({"per_ap": [{"ap": 1, "retries": 2, "loss": 1}]}, 12, "control.retries"),
    ],
)
def test_links_count_with_the_attempts_that_they_take_in_a_round(monkeypatch, control, attempts, refusal):
    assert_needs(monkeypatch, "ATTEMPTS", attempts, refusal, lambda: local(**SIX_LINKS, control=control))


def test_before_data_an_ap_must_hold_all_its_taps_and_a_timing_error_adds_some(monkeypatch):
    radio, taps = ABSOLUTE | {"timing_error_samples": 100, "antennas": 2}, 15 + 2 * (100 + 3)
    sections, refusal = SIX_LINKS | {"radio": radio, "data": {"symbols": 1}}, "lower radio.timing_error_samples"
    assert_needs(monkeypatch, "TAPS_AT_ONE_AP", 3 * 2 * taps, refusal, lambda: local(**sections))


def test_captured_samples_are_bounded(monkeypatch):
    def capture():
        list(records(cfemu.Scenario(**SIX_LINKS), Capture(iq=True)))

    assert_needs(monkeypatch, "CAPTURE_BYTES", 2 * 80 * 8, "iq: ", capture)


@pytest.mark.parametrize("processing", ["mr", "lp-mmse", "p-rzf"])
def test_too_many_draws_through_the_air_are_refused_before_the_first(processing):
    radio = ABSOLUTE | {"subcarriers": 4096, "symbols": 32}
    rates = {"processing": processing, "method": "monte-carlo", "draws": 100_000}
    with pytest.raises(InputError, match=r"spectral_efficiency: .* multiplications.* fewer draws"):
        local(**SIX_LINKS | {"network": {"aps": 4, "ues": 4}}, radio=radio, spectral_efficiency=rates)


def test_a_joint_estimate_of_too_many_taps_is_refused():
    radio = ABSOLUTE | {"subcarriers": 4096, "cyclic_prefix": 4096, "profile": "tdl-a", "delay_spread_ns": 800}
    rates = {"processing": "mmse", "bound": "known-estimate"}
    with pytest.raises(InputError, match="spectral_efficiency: the statistics"):
        local(**SIX_LINKS, radio=radio | {"antennas": 4}, spectral_efficiency=rates)


def test_the_weights_of_the_local_split_count_as_combiners(monkeypatch):
    sections = SIX_LINKS | {"radio": ABSOLUTE, "data": {"split": "local", "symbols": 1}}
    # Three UEs, each with a system of two APs that is summed over three UEs.
    assert_needs(monkeypatch, "DATA_OPERATIONS", 3 * 2 * 2 * 3, "data: the combiners", lambda: local(**sections))


@pytest.mark.parametrize(
    ("key", "values"), [("radio.noise_figure_db", 3), ("radio.tx_power_dbm", 3 + 6), ("control.delay_ms", 0)]
)
def test_set_events_count_the_lists_that_they_copy_whether_scripted_or_live(monkeypatch, key, values):
    network = {"rx_power_dbm": [[-50, -51]] * 3, "rx_power_for_tx_dbm": 20}
    sections = {"network": network, "radio": {"timing_error_samples": [0, 1, 2]}}
    events = [{"round": 0, "set": {"radio.carrier_hz": 1e9}}, *({"round": n, "set": {key: n}} for n in (1, 2))]
    script = Script(cfemu.Scenario(**sections, events=events[:-1]))
    for work in (lambda: cfemu.Scenario(**sections, events=events), lambda: script.prepare(Event(**events[-1]))):
        assert_needs(monkeypatch, "EVENT_VALUES", 3 + 2 * values, "events: each `set` copies", work)
