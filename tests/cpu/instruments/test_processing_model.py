"""Every kind of processing against a plain simulation, for all schemes and profiles, and under faults."""

import pytest

import cfemu
from cfemu_cpu.instruments.spectral import simulation
from tests.cpu.instruments.plain_processing import PlainProcessing
from tests.cpu.instruments.test_spectral_model import POWER_DBM, TAPS, rates
from tests.support import local

RADIO = {"powers": "absolute", "noise_dbm": -68, "subcarriers": 12, "cyclic_prefix": 4, "antennas": 2}
PLACES = {
    "ap_positions": [[0, 0], [30, 5], [10, 40]],
    "ue_positions": [[8, -6], [-5, 20], [25, 30], [40, 25]],
    "ap_height_m": 6,
}
DRAWS = 6000
# In bit/s/Hz. Over the cases here, the two differ by 0.008 rms, as their draws differ.
TOLERANCE = 0.04

REUSE = {"scheduler.symbol_reuse": "colouring"}
CI = {"scheduler.scheme": "ci"} | REUSE
POOL = {"scheduler.scheme": "pool", "scheduler.pilots": 2, "scheduler.association": "gain-share"}
TWO_SLOTS = POOL | {"scheduler.pilots": 4, "scheduler.pilot_assignment": "random", "seed": 2}
SCATTERING = {"radio.correlation": "local-scattering", "radio.angular_spread_deg": 10}
EXPONENTIAL = {"radio.profile": "exponential", "radio.delay_spread_ns": 190, "radio.profile_energy": 0.9}
TDL = {"radio.profile": "tdl-a", "radio.delay_spread_ns": 150, "radio.cyclic_prefix": 12, "radio.profile_energy": 0.9}
LATE = {"radio.timing_error_samples": [0.5, -0.3, 0, 1.4]}
OFF_CARRIER = {"radio.carrier_offset_hz": [20e3, -30e3, 0, 10e3]}
KNOWN = {"spectral_efficiency.bound": "known-estimate"}
THROUGH_THE_AIR = {"spectral_efficiency.method": "monte-carlo"}


def scenario_of(kind, changes):
    processing, _, lsfd = kind.partition("/")
    network = {"rx_power_dbm": POWER_DBM} | ({} if "radio.profile" in changes else {"taps": TAPS})
    settings = {"processing": processing, "lsfd": lsfd or "none", "draws": DRAWS}
    sections = {
        "network": network | (PLACES if "radio.correlation" in changes else {}),
        "radio": RADIO,
        "spectral_efficiency": settings | {"coherence_symbols": 30, "ap_power_dbm": 23},
    }
    return cfemu.Scenario.load(sections, changes)


def emulated_and_modelled(scenario, unheard=()):
    (entry,) = cfemu.run(scenario, mode="inprocess", links=True)["rounds"]
    model = PlainProcessing(scenario, POWER_DBM, TAPS, entry["links"], DRAWS)
    grants = [link for link in entry["links"] if link["state"] == "ok"]
    return rates(entry), model.rates(grants, entry["metrics"]["training_symbols"], unheard)


@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        ("mmse", {}),
        ("mmse", REUSE | KNOWN | SCATTERING),
        ("mmse", REUSE | KNOWN | {"radio.pilot_energy": "per-ue", "radio.noise_dbm": -55}),
        ("mmse", TWO_SLOTS | KNOWN | THROUGH_THE_AIR | SCATTERING),
        ("mmse", TDL | KNOWN | POOL | SCATTERING),
        ("mmse", TDL | REUSE),
        ("p-mmse", CI | {"radio.power_control": 0.5, "radio.symbols": 2}),
        ("p-mmse", CI | KNOWN | THROUGH_THE_AIR),
        ("p-mmse", REUSE | EXPONENTIAL),
        ("p-mmse", POOL | {"fronthaul.report_bits_per_tap": 2}),
        ("p-mmse", REUSE | SCATTERING | {"fronthaul.report_bits_per_tap": 6}),
        ("p-mmse", REUSE | {"control.loss": 0.4}),
        ("p-mmse", REUSE | LATE | SCATTERING),
        ("p-mmse", REUSE | OFF_CARRIER | {"control.loss": 0.3}),
        ("p-rzf", POOL | KNOWN),
        ("p-rzf", REUSE | {"radio.tap_error_mean": -1}),
        ("l-mmse", POOL | SCATTERING),
        ("l-mmse/opt", CI | TDL | {"radio.cyclic_prefix": 12}),
        ("l-mmse/n-opt", REUSE | {"radio.tap_error_mean": 2}),
        ("lp-mmse/n-opt", REUSE | {"control.loss": 0.4, "radio.pilot_energy": "per-ue"}),
        ("lp-mmse/opt", POOL | OFF_CARRIER | {"radio.symbols": 2}),
        ("lp-mmse", {"radio.cyclic_prefix": 1, "radio.antennas": 4}),
        ("mr/opt", POOL | SCATTERING),
        ("mr/n-opt", REUSE | {"control.loss": 0.4}),
        ("mr/n-opt", REUSE | LATE),
        ("mr", REUSE | EXPONENTIAL | SCATTERING | {"radio.pilot_energy": "per-ue"}),
    ],
    ids=lambda value: value if isinstance(value, str) else ",".join(key.partition(".")[2] for key in value),
)
def test_each_ue_gets_the_rate_of_the_plain_simulation(kind, changes):
    emulated, modelled = emulated_and_modelled(scenario_of(kind, changes))
    assert modelled.max() > 20 * TOLERANCE
    assert emulated == pytest.approx(modelled, abs=TOLERANCE)


@pytest.mark.parametrize("kind", ["mmse", "p-mmse"])
@pytest.mark.parametrize("scheme", [REUSE, POOL])
def test_an_ap_whose_report_is_lost_is_left_out_and_its_ues_still_interfere(kind, scheme):
    # The allocation gets there in time for the round, and the report never does.
    slow_report = {"fronthaul.per_ap": [{"ap": 0, "rate_mbps": 0.1}], "timing.round_ms": 6}
    emulated, modelled = emulated_and_modelled(scenario_of(kind, scheme | slow_report), unheard=[0])
    assert emulated == pytest.approx(modelled, abs=TOLERANCE)
    assert emulated.sum() < rates(local(**scenario_of(kind, scheme).model_dump())["rounds"][0]).sum() - 1


@pytest.mark.parametrize("kind", ["p-mmse", "lp-mmse/n-opt"])
def test_weak_interferers_that_are_rated_in_fewer_draws_count_in_full(kind, monkeypatch):
    """Each UE has a pilot of its own and one AP. So the others are well estimated, and few of them are suppressed."""
    monkeypatch.setattr(simulation, "_STRONG_UES", 1)
    one_ap_each = {"scheduler.pilots": 4, "scheduler.association": "strongest", "scheduler.strongest_aps": 1}
    emulated, modelled = emulated_and_modelled(scenario_of(kind, POOL | one_ap_each))
    assert emulated == pytest.approx(modelled, abs=TOLERANCE)


def test_a_ue_that_sends_a_pilot_but_no_data_leaks_nothing():
    """UE 1 has only AP 0, which loses its fronthaul. AP 1 hears UE 1 well, and far off the carrier."""
    # One flat link alone has no mean over subcarriers or APs to steady it.
    power_dbm, taps, draws = [[-70, -55], [-40, -45]], [[1, 1], [1, 1]], 40_000
    sections = {
        "rounds": 2,
        "network": {"rx_power_dbm": power_dbm, "taps": taps},
        "radio": RADIO | {"carrier_offset_hz": [0, 30e3]},
        "scheduler": {"scheme": "pool", "pilots": 2, "association": "strongest", "strongest_aps": 1, "update_every": 2},
        "mobility": {"speed_mps": 0},
        "events": [{"round": 1, "ap": 0, "target": "fronthaul", "state": "down"}],
        "spectral_efficiency": {"processing": "lp-mmse", "draws": draws},
    }
    before, after = local(**sections)["rounds"]
    model = PlainProcessing(cfemu.Scenario(**sections), power_dbm, taps, before["links"], draws)
    modelled = model.rates(before["links"], 1, cut_off=[0])
    assert rates(after) == pytest.approx(modelled, abs=TOLERANCE)
    assert rates(after)[0, 0] > rates(before)[0, 0] + 0.5
