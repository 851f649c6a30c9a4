"""The terms that a rule gets: they give the round's own rates where the CPU is right, and hold only what it knows."""

from dataclasses import asdict

import numpy as np
import pytest

import cfemu
from tests.cpu.instruments import test_processing_model as small
from tests.cpu.instruments.test_processing_model import CI, POOL, REUSE, SCATTERING
from tests.cpu.instruments.test_spectral_model import TAPS
from tests.power import closed_form
from tests.power.cases import link_powers_mw, processing, scenario_of, step_of, terms_of
from tests.support import reference_case

BOOK = reference_case("power-uplink")
FEW_DRAWS = {"spectral_efficiency.draws": 32}
OPEN_LOOP = {"radio.power_control": 0.5}


def believed_and_real(scenario, **powers):
    """The rates from the terms, at the powers of the round, and those of the round. Shapes (2, K)."""
    (_, up, down), step = terms_of(scenario, downlink=True), step_of(scenario, **powers)
    spent_mw = link_powers_mw(step.links.to_dict("records"), (scenario.network.ues, scenario.network.aps))
    sinr = up.sinr(step.ues["tx_power_mw"].to_numpy()), down.sinr(spent_mw if down.per_link else spent_mw.sum(axis=1))
    data_share = 1 - step.metrics["training_symbols"] / scenario.spectral_efficiency.coherence_symbols
    return data_share * np.log2(1 + np.array(sinr)), step.ues[["se_uplink", "se_downlink"]].to_numpy().T


def numbers(*terms):
    return np.concatenate([np.ravel(value) for each in terms for value in asdict(each).values()])


def all_terms(scenario):
    return numbers(*terms_of(scenario, downlink=True)[1:])


@pytest.mark.parametrize("lsfd", ["none", "n-opt", "opt"])
def test_with_mr_they_are_the_closed_forms_of_the_book(lsfd):
    _, up, down = terms_of(scenario_of(BOOK, processing(f"mr/{lsfd}")), downlink=True)
    exact = closed_form.uplink_terms(BOOK, lsfd)
    assert up.signal == pytest.approx(exact.signal / exact.noise, rel=1e-9)
    assert up.interference == pytest.approx(exact.interference / exact.noise[:, None], rel=1e-9)
    exact = closed_form.local_downlink_terms(BOOK)
    for name in ("gain", "coherent", "scattered", "noise"):
        ours = getattr(down, name)
        assert ours == pytest.approx(np.broadcast_to(getattr(exact, name), ours.shape), rel=1e-9, abs=1e-12)


@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        ("mr", POOL | OPEN_LOOP),
        ("mr", POOL | {"spectral_efficiency.estimator": "ls"}),
        ("mr", CI | {"radio.pilot_energy": "per-ue"}),
        ("mr/opt", POOL | SCATTERING | OPEN_LOOP),
        ("mr/n-opt", {"events": [{"round": 0, "ue": 2, "state": "down"}]}),
    ],
)
def test_with_mr_they_give_the_rates_of_the_round_exactly(kind, changes):
    scenario = small.scenario_of(kind, changes)
    share = [0.05, 1, 0.3, 0] if kind == "mr" else 1
    believed, real = believed_and_real(scenario, tx_power_mw=share * terms_of(scenario).uplink.limit_mw)
    assert real.max(axis=1).min() > 0.3
    assert believed == pytest.approx(real, abs=1e-9)


@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        ("p-mmse", POOL | OPEN_LOOP | SCATTERING),
        ("p-rzf", POOL | {"fronthaul.report_bits_per_tap": 4}),
        ("lp-mmse/n-opt", POOL | OPEN_LOOP),
        ("l-mmse", POOL | {"spectral_efficiency.estimator": "wiener"}),
    ],
)
def test_with_mmse_they_give_the_rates_of_the_round_on_other_draws(kind, changes):
    believed, real = believed_and_real(small.scenario_of(kind, changes))
    assert believed == pytest.approx(real, abs=2 * small.TOLERANCE)
    assert np.abs(believed - real).min() > 1e-9


@pytest.mark.parametrize("scheme", [REUSE, CI], ids=["aps", "ci"])
def test_one_sinr_stands_for_the_band_also_where_channels_outlast_their_windows(scheme):
    channels = {"radio.profile": "exponential", "radio.delay_spread_ns": 300, "radio.profile_energy": 0.6}
    waveform = {"radio.subcarriers": 32, "radio.cyclic_prefix": 32, "radio.antennas": 4}
    rules = {"power.uplink": "max-min", "power.downlink": "max-min"}
    believed, real = believed_and_real(small.scenario_of("mr", scheme | channels | waveform | rules))
    assert believed == pytest.approx(real, rel=1e-3)


@pytest.mark.parametrize("kind", ["mr/opt", "mmse"])
def test_receivers_that_are_optimal_for_the_new_powers_beat_those_of_the_terms(kind):
    believed, real = believed_and_real(small.scenario_of(kind, POOL), tx_power_mw=[5, 100, 30, 15])
    assert np.all(real[0] > believed[0])


@pytest.mark.parametrize(
    "fault",
    [
        {"control.loss": 0.5, "fronthaul.loss": 0.5, "fronthaul.delay_ms": 9},
        {
            "events": [
                {"round": 0, "ap": 1, "state": "down"},
                {"round": 0, "ap": 2, "target": "fronthaul", "state": "down"},
            ]
        },
        {"radio.timing_error_samples": 1.5, "radio.carrier_offset_hz": 9e3, "radio.doppler_hz": 500},
        {"spectral_efficiency.method": "monte-carlo"},
        {"network.taps": (np.array(TAPS) + 3).tolist(), "radio.tap_error_mean": -3},
        {"power.uplink": "max-min", "power.bits": 2},
    ],
    ids=["loss", "outages", "impairments", "method", "true G", "rule"],
)
@pytest.mark.parametrize("kind", ["mr", "lp-mmse/n-opt", "p-mmse"])
def test_they_hold_nothing_that_the_cpu_cannot_know(kind, fault):
    for scheme in (POOL, {}):
        scenario = small.scenario_of(kind, scheme | FEW_DRAWS)
        assert all_terms(scenario.replace(fault)) == pytest.approx(all_terms(scenario), rel=1e-9, abs=1e-12)


def test_they_follow_the_known_g():
    """With flat channels, a window that is too long holds more noise."""
    scenario = small.scenario_of("mr", {"network.taps": [[1] * 3] * 4, "radio.noise_dbm": -50})
    mistaken = terms_of(scenario.replace({"radio.tap_error_mean": 2})).uplink
    assert mistaken.signal.sum() < 0.9 * terms_of(scenario).uplink.signal.sum()


@pytest.mark.parametrize(
    ("split", "combiner", "lsfd"),
    [("local", "mr", "none"), ("local", "lp-mmse", "n-opt"), ("taps", "p-rzf", None), ("7.2", "p-mmse", None)],
)
def test_with_data_the_uplink_is_that_of_their_receiver(split, combiner, lsfd):
    """Only the split "taps" has quantised taps. The data's own quantiser is not known."""
    shared = REUSE | {"fronthaul.report_bits_per_tap": 4, "spectral_efficiency.draws": 512}
    data = {"data.split": split, "data.processing": combiner, "data.lsfd": lsfd, "data.estimator": "ls"}
    both = small.scenario_of("mr", shared | data | {"data.quantiser": "uniform", "data.bits": 2})
    same = {"spectral_efficiency.estimator": "ls"} | ({"fronthaul.report_bits_per_tap": 0} if split == "7.2" else {})
    expected = numbers(terms_of(small.scenario_of(f"{combiner}/{lsfd or 'none'}", shared | same)).uplink)
    only_data = cfemu.Scenario(**both.model_dump() | {"spectral_efficiency": None})
    for scenario in (both, only_data):
        assert numbers(terms_of(scenario).uplink) == pytest.approx(expected, rel=1e-9)
    of_the_rates = terms_of(small.scenario_of("mr", shared), downlink=True).downlink
    assert numbers(terms_of(both, downlink=True).downlink) == pytest.approx(numbers(of_the_rates), rel=1e-9)
