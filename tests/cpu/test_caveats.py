"""A key that a user sets has an effect, or the run says that it has none."""

import json
import random

import pytest

import cfemu
from cfemu.inprocess import records
from cfemu_cpu.caveats import warnings_of
from cfemu_cpu.caveats.effects import NEEDS
from cfemu_cpu.caveats.transport_effects import LINK_NEEDS, TRANSPORT_NEEDS
from cfemu_shared.problems import known_fields
from cfemu_shared.scenario import Scenario
from tests.faults.programs import finished
from tests.paths.support import link
from tests.rules import on_the_same_taps, restless, strongest_ue

BASE = {"rounds": 3, "network": {"aps": 4, "ues": 12, "area_m": 45}}
POWERS = [[-45 - (7 * ue + 3 * ap) % 20 for ap in range(4)] for ue in range(12)]
CUT_OFF = {"round": 1, "ap": 0, "target": "fronthaul", "state": "down"}
ABSOLUTE, FAST = {"radio.powers": "absolute"}, {"mobility.speed_mps": 40}
MEASURED, POOL = {"network.rx_power_dbm": POWERS}, {"scheduler.scheme": "pool"}
PATHS = {"network.paths": [[link([[5e-4, 5e-4], [1e-4, 1e-4j]], [0, 0.3 * ue])] * 4 for ue in range(12)]}
DATA = ABSOLUTE | {"data.symbols": 2}
DOWN, LOCAL = DATA | {"data.direction": "downlink"}, {"data.split": "local"}
RATES, FRACTIONAL = ABSOLUTE | {"spectral_efficiency": {}}, {"power.uplink": "fractional"}
CENTRAL = ABSOLUTE | {"spectral_efficiency": {"processing": "p-mmse", "draws": 16}}
SLOW, TREE = {"fronthaul.rate_mbps": 1}, {"fronthaul.topology": "tree"}
SWITCH = {"fronthaul.links.switch0.delay_ms": 1}
LISTED = {"fronthaul.links": [{"node": f"ap{ap}", "to": "cpu"} for ap in range(4)]}
THREE_SLOPE = {"radio.path_loss": "three-slope", "scheduler.threshold_dbm": -70}
SCATTERING = {"radio.antennas": 2, "radio.correlation": "local-scattering"}

# For each key: a value, the settings with which it is idle, and those with which it acts.
CASES = {
    "power.uplink": ("max-min", [{}, ABSOLUTE, DOWN], DATA),
    "power.uplink_exponent": (-1, [FRACTIONAL, RATES, RATES | {"power.uplink": "max-min"}], RATES | FRACTIONAL),
    "power.downlink": ("equal", [{}, DATA], RATES),
    "power.downlink_exponent": (0, [DATA, RATES | {"power.downlink": "equal"}], DOWN),
    "power.bits": (
        3,
        [FRACTIONAL, RATES, CENTRAL | {"power.downlink": "max-min"}],
        RATES | {"power.downlink": "max-min"},
    ),
    "power.range_db": (9, [RATES | FRACTIONAL, RATES | {"power.bits": 3}], RATES | FRACTIONAL | {"power.bits": 3}),
    "radio.noise_figure_db": (3, [{}, ABSOLUTE | {"radio.noise_dbm": -90}], ABSOLUTE),
    "radio.delay_spread_ns": (200, [{}, PATHS], {"radio.profile": "tdl-a"}),
    "radio.profile_energy": (0.9, [{}], {"radio.profile": "exponential"}),
    "radio.tap_spread": (1, [PATHS, {"radio.profile": "exponential"}, {"network.taps": [[3] * 4] * 12}], {}),
    "radio.power_target_dbm": (-70, [{}, ABSOLUTE], ABSOLUTE | {"radio.power_control": 0.5}),
    "radio.power_constraint": ("total", [{}], {"scheduler.scheme": "ci"}),
    "radio.subcarrier_spacing_hz": (15e3, [{}], {"radio.carrier_offset_hz": 900}),
    "radio.tx_power_dbm": (10, [{"network.rx_power_dbm": POWERS}], {"network.path_loss_db": [[75] * 4] * 12}),
    "radio.shadowing_db": (8, [MEASURED, PATHS], {}),
    "radio.shadowing_correlation_m": (9, [MEASURED, {"radio.shadowing_db": 0}], {}),
    "radio.reference_loss_db": (35, [MEASURED, THREE_SLOPE], {}),
    "network.rician_k_db": (5, [], {}),
    "radio.path_loss": ("three-slope", [MEASURED, PATHS], {"scheduler.threshold_dbm": -70}),
    "radio.breakpoints_m": ([5, 20], [{}, MEASURED | THREE_SLOPE], THREE_SLOPE),
    "radio.path_loss_exponent": (2, [MEASURED, THREE_SLOPE], {}),
    "radio.reference_distance_m": (9, [MEASURED, THREE_SLOPE], {}),
    "radio.correlation": ("local-scattering", [{}, PATHS], {"radio.antennas": 2}),
    "radio.angular_spread_deg": (5, [{"radio.antennas": 2}, {"radio.correlation": "local-scattering"}], SCATTERING),
    "radio.pilot_energy": ("per-ue", [POOL], {}),
    "network.wrap_around": (True, [MEASURED, PATHS | SCATTERING], {}),
    "network.ap_height_m": (9, [MEASURED, {"network.ap_positions": [[9, 9, 3]] * 4}], {}),
    "scheduler.association": ("strongest", [{}, {"scheduler.scheme": "master-ap"}], POOL),
    "scheduler.pilot_assignment": ("random", [{"scheduler.scheme": "master-ap"}], POOL),
    "scheduler.strongest_aps": (2, [POOL], POOL | {"scheduler.association": "strongest"}),
    "scheduler.gain_share": (0.5, [POOL], POOL | {"scheduler.association": "gain-share"}),
    "scheduler.placement": ("sticky", [{}, {"mobility.speed_mps": 0}, FAST | {"scheduler.scheme": "ci"}], FAST),
    "scheduler.guard_taps": (2, [{"scheduler.scheme": "ci"}, {"scheduler.scheme": "master-ap"}], {}),
    "scheduler.symbol_reuse": ("colouring", [{"scheduler.scheme": "master-ap"}], {"scheduler.scheme": "ci"}),
    "scheduler.beta": (0, [{"scheduler.scheme": "ci"}, POOL], POOL | {"scheduler.association": "knapsack"}),
    "scheduler.pilots": (3, [{}], {"scheduler.scheme": "master-ap"}),
    "scheduler.options": ({"max_aps": 1}, [{}], {"scheduler.scheme": restless}),
    "scheduler.pilot_kind": ("comb", [{}], {"scheduler.scheme": strongest_ue}),
    "control.signalling": ("delta", [{}, FAST | {"rounds": 1}], FAST),
    "control.burst_length": (4, [{}, {"control.loss": 1}], {"control.per_ap": [{"ap": 1, "loss": 0.5}]}),
    "control.per_ap": ([{"ap": 1, "burst_length": 4}], [{}], {"control.loss": 0.5}),
    "control.retries": (
        2,
        [{"control.jitter_ms": 3}, {"events": [CUT_OFF]}],
        {"control.delay_ms": 1, "control.timeout_ms": 1},
    ),
    "control.timeout_ms": (1, [{"control.loss": 0.5}], {"control.loss": 0.5, "control.retries": 1}),
    "fronthaul.burst_length": (9, [{}], {"fronthaul.loss": 0.5, "fronthaul.shared": True}),
    "fronthaul.queue_ms": (0, [{}], {"fronthaul.shared": True, "fronthaul.rate_mbps": 1}),
    "fronthaul.topology": ("chain", [LISTED | SLOW], SLOW),
    "fronthaul.group_size": (2, [SLOW, LISTED | SLOW | TREE], SLOW | TREE),
    "fronthaul.buffer_kb": (0, [TREE], SLOW | TREE),
    "fronthaul.trunk.delay_ms": (6, [{}, TREE | {"fronthaul.trunk.delay_trace": [1]}, TREE | SWITCH], TREE),
    "fronthaul.trunk.background_mbps": (0.9, [TREE, SLOW], SLOW | TREE),
    "fronthaul.delay_ms": (6, [{"fronthaul.shared": True, "fronthaul.links.shared.delay_ms": 1}], TREE | SWITCH),
    "fronthaul.links": ([{"node": "ap1", "buffer_kb": 0}], [DATA], DATA | {"fronthaul.rate_mbps": 400}),
    "fronthaul.shared": (True, [{"fronthaul.loss": 0.5}], {"fronthaul.rate_mbps": 1}),
    "timing.deadline_ms": (1, [{}], {"control.delay_ms": 2}),
    "mobility.start": ("stationary", [FAST | {"network.ue_positions": [[9, 9]] * 12}], FAST),
    "mobility.shadowing_step_m": (9, [{"mobility.speed_mps": 0}, FAST | {"radio.shadowing_db": 0}], FAST),
    "spectral_efficiency.draws": (
        16,
        [ABSOLUTE | {"spectral_efficiency": {}}],
        ABSOLUTE | {"spectral_efficiency": {}, "radio.timing_error_samples": 1},
    ),
    "spectral_efficiency.lsfd": (
        "opt",
        [ABSOLUTE | {"spectral_efficiency.processing": "p-rzf", "spectral_efficiency.draws": 16}],
        ABSOLUTE | {"spectral_efficiency": {}},
    ),
    "radio.doppler_hz": ("speed", [FAST, DATA, DATA | {"mobility.speed_mps": 0}], DATA | FAST | {"rounds": 1}),
    "radio.carrier_hz": (
        5e9,
        [DATA | FAST | {"radio.reference_loss_db": 35}],
        DATA | FAST | {"radio.reference_loss_db": 35, "radio.doppler_hz": "speed"},
    ),
    "fronthaul.report_bits_per_tap": (4, [DATA | {"data.split": "7.2"}, DATA | {"data.split": "local"}], DATA),
    "fronthaul.discard": ("never", [DATA], DATA | {"fronthaul.delay_ms": 1}),
    "data.lsfd": ("none", [DATA, DOWN | LOCAL], DATA | LOCAL),
    "data.quantiser": ("uniform", [DOWN | LOCAL], DOWN),
    "data.downlink_share": (0.7, [DATA, DOWN], DATA | {"data.direction": "both"}),
    "data.ap_power_dbm": (10, [DATA | RATES], DOWN),
    "data.precoder_age_ms": (
        2,
        [DATA | {"radio.doppler_hz": 50}, DOWN, DOWN | LOCAL | {"fronthaul.delay_ms": 0.3}],
        DOWN | {"radio.doppler_hz": 50},
    ),
    "data.early_ms": (0.3, [DATA, DOWN | {"data.window_ms": 0.3}], DOWN),
    "data.precoder_draws": (16, [DATA, DOWN | LOCAL | {"data.processing": "mr"}], DOWN | LOCAL),
    "radio.ap_phase_error_deg": (20, [{}, RATES, DATA], DOWN),
    "data.bits": (3, [DATA], DATA | {"data.quantiser": "uniform"}),
    "data.bfp_rounding": ("down", [DATA | {"data.quantiser": "uniform"}], DATA | {"data.quantiser": "bfp"}),
    "data.window_ms": (0.1, [DATA | {"control.delay_ms": 1}], DATA | {"fronthaul.delay_ms": 0.2}),
    "events": ([{"round": 3, "ap": 0, "state": "down"}], [{}], {"rounds": 4}),
}


def numbers(scenario):
    """The metrics and rows of a run. Those of the fronthaul's links are left out, as any other tree has others."""
    return [
        (record.metrics, {name: a.tobytes() for name, a in record.arrays.items() if not name.startswith("fronthaul")})
        for record in records(scenario)
    ]


def idle_keys(scenario):
    return [text.partition(" has no effect")[0] for text in warnings_of([scenario]) if " has no effect" in text]


def test_every_key_says_what_it_needs():
    keys = set(dict(known_fields(Scenario)))
    leaves = {key for key in keys if not any(other.startswith(f"{key}.") for other in keys)}
    of_links = {
        f"{s}.{inner}{key}" for s in ("control", "fronthaul") for inner in ("", "per_ap.") for key in TRANSPORT_NEEDS
    }
    of_links |= {
        f"fronthaul.{inner}{key}" for inner in ("", "trunk.", "links.") for key in TRANSPORT_NEEDS | LINK_NEEDS
    } & leaves
    addresses = {
        key for key in leaves if key.startswith("events.") or key.endswith(("per_ap.ap", "links.node", "links.to"))
    }
    assert leaves == NEEDS.keys() | of_links | addresses


@pytest.mark.parametrize("key", CASES)
def test_a_key_is_named_exactly_when_it_changes_no_number(key):
    value, idle_with, acting_with = CASES[key]
    for others in [*idle_with, acting_with]:
        without, changed = (cfemu.Scenario.load(BASE, others | change) for change in ({}, {key: value}))
        named = any(idle.startswith(key) for idle in idle_keys(changed))
        assert named == (numbers(changed) == numbers(without)) == (others is not acting_with), others


OTHER_VALUES = {
    "rounds": 1,
    "radio.powers": "absolute",
    "radio.profile": "exponential",
    "radio.carrier_hz": 5e9,
    "radio.antennas": 2,
    "radio.carrier_offset_hz": 900,
    "network.rx_power_dbm": POWERS,
    "network.ap_positions": [[0, 0], [9, 30], [30, 9], [40, 40]],
    "network.ue_positions": [[3 * ue, 20] for ue in range(12)],
    "mobility.trace": [[0, 0, 1, 1], [1, 0, 30, 30]],
    "mobility.speed_mps": 40,
    "mobility.tap_change_distance_m": 1,
    "mobility.shadowing_distance_m": 1,
    "control.loss": 0.4,
    "control.delay_ms": 1,
    "control.rate_mbps": 0.05,
    "control.queue_ms": 1,
    "fronthaul.loss": 0.4,
    "fronthaul.retries": 1,
    "fronthaul.timeout_ms": 3,
    "fronthaul.jitter_ms": 4,
    "fronthaul.per_ap": [{"ap": 0, "rate_mbps": 0.1}],
}


@pytest.mark.parametrize("seed", range(40))
def test_in_a_random_scenario_the_keys_that_are_called_idle_can_all_go(seed):
    generator = random.Random(seed)
    optional = ("spectral_efficiency", "data")
    values = OTHER_VALUES | {key: case[0] for key, case in CASES.items() if key.partition(".")[0] not in optional}
    del values["fronthaul.links"]
    settings = {key: value for key, value in values.items() if generator.random() < 0.4}
    settings["scheduler.scheme"] = generator.choice(["aps", "ci", "master-ap", "pool"])
    if any(key.startswith("mobility") for key in settings):
        settings.pop("network.rx_power_dbm", None)
        settings["mobility"] = {}
    if "network.rx_power_dbm" in settings and not {"network.ap_positions", "network.ue_positions"} <= settings.keys():
        settings.pop("radio.correlation", None)
    scenario = cfemu.Scenario.load(BASE, settings)
    idle = idle_keys(scenario)
    kept = {key: value for key, value in settings.items() if key not in idle}
    area = {"network.area_m": 100} if "network.area_m" in idle else {}
    assert idle
    assert numbers(cfemu.Scenario.load(BASE, kept | area)) == numbers(scenario)


def test_the_result_the_log_and_a_second_run_of_the_result_have_the_same_warnings(run, caplog):
    result = run(**BASE, radio={"noise_figure_db": 3})
    assert result["warnings"] == ["radio.noise_figure_db has no effect with unit powers, or with radio.noise_dbm"]
    assert [record.message for record in caplog.records if record.name == "cfemu"] == [
        f"warning: {result['warnings'][0]}"
    ]
    assert run(**result["scenario"])["warnings"] == result["warnings"]
    assert run(**BASE)["warnings"] == []


@pytest.mark.slow
def test_the_command_warns_on_standard_error_and_keeps_its_json_clean():
    status, out, err = finished("run", "--mode", "inprocess", "--json", "--set", "scheduler.pilots=3", token="any")
    assert (status, err) == (0, f"warning: {json.loads(out)['warnings'][0]}\n")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("grid", "options", "idle"),
    [
        ({"scheduler.scheme": ["aps", "ci"], "scheduler.guard_taps": [1]}, {}, []),
        ({"scheduler.scheme": ["ci"], "scheduler.guard_taps": [0, 1, 2]}, {}, ["scheduler.guard_taps"]),
        ({"radio.snr_db": [0, 10]}, {}, []),
        ({"radio.snr_db": [0, 10]}, {"metrics": ["jain"]}, ["radio.snr_db"]),
    ],
)
@pytest.mark.usefixtures("undrawn")
def test_a_sweep_names_a_key_once_and_only_if_it_acts_at_no_point(caplog, tmp_path, grid, options, idle):
    cfemu.sweep(BASE, grid, drops=1, workers=1, out=tmp_path, **options)
    assert [message.split()[1] for message in caplog.messages] == idle
    assert [text.split()[0] for text in json.loads((tmp_path / "points.json").read_text())["warnings"]] == idle


@pytest.mark.parametrize("sharing", [{"scheduler.scheme": "master-ap"}, {"scheduler.symbol_reuse": "colouring"}])
def test_unit_powers_on_shared_slots_get_a_warning(sharing):
    (warning,) = warnings_of([cfemu.Scenario.load(BASE, sharing)])
    assert warning.startswith("unit powers mean little")
    assert warnings_of([cfemu.Scenario.load(BASE, sharing | ABSOLUTE)]) == []
    assert warnings_of([cfemu.Scenario.load(BASE, sharing)], radio=False) == []


def test_draws_that_only_the_terms_of_a_power_rule_take_are_not_called_idle():
    without = cfemu.Scenario.load(BASE, DATA | RATES | {"rounds": 1, "power.uplink": "max-min"})
    changed = without.replace({"spectral_efficiency.draws": 16})
    assert numbers(changed) != numbers(without)
    assert "spectral_efficiency.draws" not in idle_keys(changed)
    assert "spectral_efficiency.draws" in idle_keys(changed.replace({"power.uplink": "full"}))


@pytest.mark.parametrize(
    ("rule", "key", "value"),
    [
        ("max-min", "data.estimator", "ls"),
        ("max-min", "radio.noise_dbm", -70),
        ("fractional", "radio.power_control", 0.5),
    ],
)
def test_a_sweep_without_the_radio_does_not_call_idle_what_moves_the_powers(rule, key, value):
    scenario = cfemu.Scenario.load(BASE, DATA | {"power.uplink": rule})
    tables = [
        cfemu.sweep(each, {"seed": [1]}, drops=1, radio=False, workers=1)
        for each in (scenario, scenario.replace({key: value}))
    ]
    assert tables[0]["tx_power_avg_mw"][0] != tables[1]["tx_power_avg_mw"][0]
    assert not any(text.startswith(key) for text in warnings_of([scenario.replace({key: value})], radio=False))


@pytest.mark.parametrize("settings", [{"radio.doppler_hz": 50}, {"data.early_ms": 0.3}])
def test_a_window_that_only_moves_the_downlink_is_not_called_idle(settings):
    without = cfemu.Scenario.load(BASE, DOWN | settings)
    changed = without.replace({"data.window_ms": 0.1})
    assert numbers(changed) != numbers(without)
    assert "data.window_ms" not in idle_keys(changed)


def test_an_age_that_leaves_the_reports_no_time_gets_a_warning_and_only_then_are_they_missing():
    for age_ms, is_short in ((0.7, True), (0.8, False)):
        scenario = cfemu.Scenario.load(BASE, DOWN | {"fronthaul.delay_ms": 0.3, "data.precoder_age_ms": age_ms})
        assert any("leaves the reports" in text for text in warnings_of([scenario])) == is_short
        assert (next(records(scenario)).metrics["downlink_reports_missing"] > 0) == is_short


def test_both_directions_get_a_warning_if_channels_age_and_they_would_be_on_air_at_once():
    both = DATA | LOCAL | {"data.direction": "both", "radio.doppler_hz": 50, "data.coherence_symbols": 24}
    (warning,) = warnings_of([cfemu.Scenario.load(BASE, both | {"data.symbols": 10})])
    assert warning.endswith("set data.precoder_age_ms to 0.104 or more")
    assert warnings_of([cfemu.Scenario.load(BASE, both | {"data.symbols": 10, "data.precoder_age_ms": 0.104})]) == []
    (warning,) = warnings_of([cfemu.Scenario.load(BASE, both | {"data.symbols": 20, "data.precoder_age_ms": 0.104})])
    assert "set data.symbols to half of 20" in warning


def test_a_downlink_rule_for_other_precoders_than_those_of_the_rates_is_named():
    (warning,) = warnings_of([cfemu.Scenario.load(BASE, DOWN | RATES | {"power.downlink": "max-min"})])
    assert '"fractional" in its place' in warning


def test_two_powers_of_an_ap_are_named():
    (warning,) = warnings_of([cfemu.Scenario.load(BASE, DOWN | RATES | {"data.ap_power_dbm": 20})])
    assert warning.startswith("an AP has 20 dBm for the downlink's data, and 30 dBm in se_downlink")
    assert warnings_of([cfemu.Scenario.load(BASE, DOWN | RATES | {"spectral_efficiency.ap_power_dbm": 20})]) == []


def test_a_transmit_power_that_moves_only_the_downlink_is_named():
    settings = ABSOLUTE | {"spectral_efficiency": {}, "radio.tx_power_dbm": 10}
    (warning,) = warnings_of([cfemu.Scenario.load({}, settings | {"network.rx_power_dbm": POWERS})])
    assert warning.startswith("radio.tx_power_dbm leaves measured powers as they are")
    assert warnings_of([cfemu.Scenario.load(BASE, settings)]) == []


@pytest.mark.parametrize(
    ("others", "is_idle"),
    [
        ({}, True),
        ({"scheduler.scheme": on_the_same_taps, "scheduler.pilot_kind": "pool"}, True),
        ({"scheduler.scheme": on_the_same_taps}, False),
    ],
)
def test_allow_overlap_is_named_exactly_when_the_run_can_do_without_it(others, is_idle):
    """It has no place in `CASES`: where it acts, a run without it is refused."""
    without, changed = (cfemu.Scenario.load(BASE, others | each) for each in ({}, {"scheduler.allow_overlap": True}))
    assert ("scheduler.allow_overlap" in idle_keys(changed)) == is_idle
    found = numbers(changed)
    if is_idle:
        assert found == numbers(without)
    else:
        with pytest.raises(cfemu.InputError, match=r"scheduler.allow_overlap"):
            numbers(without)
