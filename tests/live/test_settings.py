"""Events that set keys."""

import math

import numpy as np
import pytest

import cfemu
from cfemu_cpu.caveats import warnings_of
from cfemu_shared.problems import known_fields
from cfemu_shared.scenario import Scenario
from cfemu_shared.scenario.events import FIXED_KEYS
from cfemu_shared.scenario.script import Script
from cfemu_shared.world.history import World
from tests.live.scenarios import ABSOLUTE, SMALL, numbers, played
from tests.support import one_ap, series

DATA = ABSOLUTE | {"data.symbols": 2}
DOWN = DATA | {"data.direction": "downlink"}
RATES = ABSOLUTE | {"spectral_efficiency.draws": 16}
POOL = ABSOLUTE | {"scheduler.scheme": "pool", "scheduler.pilots": 3}
TREE = {"fronthaul.topology": "tree"}
PROFILE = {"radio.profile": "exponential", "radio.delay_spread_ns": 300}

# For each key: a value, and the settings beside which it acts.
OF_A_TRANSPORT = {
    "delay_ms": (6, {}),
    "jitter_ms": (9, {}),
    "rate_mbps": (0.01, {}),
    "queue_ms": (0, {"rate_mbps": 0.1}),
    "loss": (0.4, {}),
    "burst_length": (9, {"loss": 0.5, "retries": 3}),
    "retries": (2, {"loss": 0.4}),
    "timeout_ms": (6, {"loss": 0.5, "retries": 3}),
    "per_ap": ([{"ap": 1, "loss": 1}], {}),
}
CASES = {
    f"{name}.{key}": (value, {f"{name}.{k}": v for k, v in others.items()} | {"fronthaul.shared": key == "queue_ms"})
    for name in ("control", "fronthaul")
    for key, (value, others) in OF_A_TRANSPORT.items()
} | {
    "fronthaul.shared": (True, {"fronthaul.rate_mbps": 0.05}),
    "fronthaul.report_bits_per_tap": (8, {}),
    "fronthaul.topology": ("chain", {"fronthaul.delay_ms": 2}),
    "fronthaul.group_size": (2, {"fronthaul.topology": "chain", "fronthaul.delay_ms": 2}),
    "fronthaul.buffer_kb": (0, TREE | {"fronthaul.rate_mbps": 1}),
    "fronthaul.discard": ("never", DATA | {"fronthaul.delay_ms": 1}),
    "fronthaul.links": ([{"node": "ap1", "loss": 1}], {}),
    "fronthaul.trunk.rate_mbps": (0.01, TREE),
    "fronthaul.trunk.delay_ms": (6, TREE | {"fronthaul.trunk.loss": 0.3}),
    "fronthaul.trunk.jitter_ms": (9, TREE),
    "fronthaul.trunk.loss": (0.4, TREE),
    "fronthaul.trunk.burst_length": (9, TREE | {"fronthaul.trunk.loss": 0.5}),
    "fronthaul.trunk.buffer_kb": (0, TREE | {"fronthaul.trunk.rate_mbps": 1}),
    "fronthaul.trunk.background_mbps": (0.9, TREE | {"fronthaul.trunk.rate_mbps": 1}),
    "fronthaul.trunk.delay_trace": ([1, 7], TREE),
    "timing.deadline_ms": (1, {"control.delay_ms": 2}),
    "radio.carrier_hz": (5e9, {}),
    "radio.tx_power_dbm": (10, {}),
    "radio.path_loss_exponent": (3.5, {}),
    "radio.reference_distance_m": (3, {}),
    "radio.reference_loss_db": (50, {}),
    "radio.path_loss": ("three-slope", {}),
    "radio.breakpoints_m": ([2, 5], {"radio.path_loss": "three-slope", "scheduler.threshold_dbm": -70}),
    "radio.shadowing_db": (8, {}),
    "radio.shadowing_correlation_m": (20, {}),
    "radio.snr_db": (3, {}),
    "radio.pilot_energy": ("per-ue", {}),
    "radio.tap_spread": (1, {}),
    "radio.noise_figure_db": (20, ABSOLUTE),
    "radio.noise_dbm": (-70, ABSOLUTE),
    "radio.power_control": (1, ABSOLUTE),
    "radio.power_target_dbm": (-70, ABSOLUTE | {"radio.power_control": 1}),
    "radio.correlation": ("local-scattering", {"radio.antennas": 2, "radio.timing_error_samples": 2}),
    "radio.angular_spread_deg": (2, RATES | {"radio.antennas": 2, "radio.correlation": "local-scattering"}),
    "radio.delay_spread_ns": (700, PROFILE),
    "radio.profile_energy": (0.8, PROFILE),
    "radio.timing_error_samples": (3, {}),
    "radio.carrier_offset_hz": (5000, {}),
    "radio.doppler_hz": (900, DATA),
    "radio.tap_error_std": (2, {}),
    "radio.tap_error_mean": (2, {}),
    "scheduler.beta": (0, {"network.ues": 40}),
    "scheduler.threshold_dbm": (-50, {}),
    "scheduler.guard_taps": (3, {}),
    "scheduler.association": ("all", POOL),
    "scheduler.pilot_assignment": ("random", POOL),
    "scheduler.strongest_aps": (1, POOL | {"scheduler.association": "strongest"}),
    "scheduler.gain_share": (0.3, POOL | {"scheduler.association": "gain-share"}),
    "spectral_efficiency.coherence_symbols": (20, RATES),
    "spectral_efficiency.ap_power_dbm": (-20, RATES),
    "spectral_efficiency.processing": ("p-mmse", RATES),
    "spectral_efficiency.estimator": ("ls", RATES),
    "spectral_efficiency.lsfd": ("opt", RATES),
    "spectral_efficiency.method": ("monte-carlo", RATES),
    "spectral_efficiency.draws": (32, RATES | {"spectral_efficiency.method": "monte-carlo"}),
    "data.symbols": (3, DATA),
    "data.modulation": ("16qam", DATA),
    "data.split": ("local", DATA),
    "data.processing": ("mmse", DATA),
    "data.estimator": ("ls", DATA),
    "data.lsfd": ("none", DATA | {"data.split": "local"}),
    "data.quantiser": ("bfp", DATA),
    "data.bits": (3, DATA | {"data.quantiser": "uniform"}),
    "data.bfp_rounding": ("down", DATA | {"data.quantiser": "bfp"}),
    "data.window_ms": (0.1, DATA | {"fronthaul.delay_ms": 0.2}),
    "data.coherence_symbols": (20, DATA),
    "data.constellation_ue": (0, DATA),
    "data.downlink_share": (0.7, DATA | {"data.direction": "both"}),
    "data.ap_power_dbm": (10, DOWN),
    "data.precoder_age_ms": (3, DOWN | {"radio.doppler_hz": 50}),
    "data.early_ms": (0.1, DOWN),
    "data.precoder_draws": (16, DOWN),
    "radio.ap_phase_error_deg": (20, DOWN),
    "power.uplink": ("max-min", DATA),
    "power.uplink_exponent": (-1, RATES | {"power.uplink": "fractional"}),
    "power.downlink": ("max-min", RATES),
    "power.downlink_exponent": (-1, RATES),
    "power.bits": (3, RATES | {"power.uplink": "sum-se"}),
    "power.range_db": (10, RATES | {"power.downlink": "max-min", "power.bits": 3}),
}
WALKING = {"mobility.speed_mps": 40, "network.ues": 30}
# These act only on a network that evolves.
EVOLVING_CASES = {
    "control.signalling": "delta",
    "scheduler.placement": "sticky",
    "scheduler.update_every": 4,
    "mobility.speed_mps": 3,
    "mobility.shadowing_distance_m": 1,
    "mobility.shadowing_step_m": 9,
    "mobility.tap_change_distance_m": 1,
}


def setting(round_index, **values):
    return {"round": round_index, "set": {key.replace("__", "."): value for key, value in values.items()}}


def test_every_key_is_either_fixed_or_tried_here():
    keys = {key for key in dict(known_fields(Scenario)) if key.count(".") == 1 or key.startswith("fronthaul.trunk.")}
    keys.remove("fronthaul.trunk")
    changeable = {key for key in keys if not {key, key.partition(".")[0]} & FIXED_KEYS.keys()}
    # That of a trace is tried in test_outside_trace.py.
    tried_alone = {"scheduler.options", "scheduler.allow_overlap", "mobility.outside_trace"}
    assert changeable == CASES.keys() | EVOLVING_CASES.keys() | tried_alone


@pytest.mark.parametrize("key", CASES)
def test_independent_drops_are_those_of_the_old_value_and_then_those_of_the_new(key):
    value, others = CASES[key]
    old, new = numbers(played(SMALL, others)), numbers(played(SMALL, others | {key: value}))
    assert old[2:] != new[2:]
    assert numbers(played(SMALL, others, [{"round": 2, "set": {key: value}}])) == old[:2] + new[2:]


@pytest.mark.parametrize(
    ("key", "value"), [*EVOLVING_CASES.items(), ("radio.shadowing_db", 8), ("radio.tap_spread", 1), ("radio.snr_db", 0)]
)
def test_in_a_moving_network_a_key_acts_from_its_round_and_from_round_0_as_if_it_was_always_so(key, value):
    old, new = numbers(played(SMALL, WALKING)), numbers(played(SMALL, WALKING | {key: value}))
    assert numbers(played(SMALL, WALKING, [{"round": 0, "set": {key: value}}])) == new
    changed = numbers(played(SMALL, WALKING, [{"round": 2, "set": {key: value}}]))
    assert changed[:2] == old[:2]
    assert changed[2] != old[2]


def test_new_settings_cost_the_hosts_none_of_their_state():
    lossy = WALKING | {"control": {"loss": 0.4, "retries": 3, "delay_ms": 30, "signalling": "delta"}, "rounds": 8}
    idle = [setting(index, radio__noise_figure_db=index, radio__delay_spread_ns=index) for index in range(1, 8)]
    assert numbers(played(SMALL, lossy, idle)) == numbers(played(SMALL, lossy))


def test_a_function_gets_the_options_of_its_round():
    seen = []

    def rule(problem):
        seen.append((problem.options, problem.scenario.scheduler.beta))
        return cfemu.Schedule([], [], [])

    events = [setting(1, scheduler__options__K=2), setting(2, scheduler={"options": {"b": [1]}, "beta": 1})]
    played(SMALL, {"rounds": 3, "scheduler.scheme": rule, "scheduler.options": {"K": 1, "a": 0}}, events)
    assert seen == [({"K": 1, "a": 0}, 5), ({"K": 2, "a": 0}, 5), ({"K": 2, "a": 0, "b": [1]}, 1)]


def test_windows_may_overlap_from_the_round_that_allows_it():
    def rule(problem):
        return cfemu.Schedule([0, 0], [0, 1], [0, 8 if problem.round < 2 else 0])

    values, own = {"rounds": 3, "network": one_ap([8, 8])}, {"scheduler.scheme": rule}
    *apart, overlapping = series(played(values, own, [setting(2, scheduler__allow_overlap=True)]), "mse")
    assert overlapping > 100 * max(apart)
    with pytest.raises(cfemu.InputError, match=r"set scheduler.allow_overlap"):
        played(values, own | {"scheduler.allow_overlap": True}, [setting(2, scheduler__allow_overlap=False)])


def test_an_option_that_is_a_table_is_replaced_as_by_a_flag():
    scenario, new = (
        cfemu.Scenario(scheduler={"options": {"a": {"old": 1}, "b": 2}}),
        {"scheduler.options.a": {"new": 1}},
    )
    assert scenario.with_settings(new).scheduler == scenario.replace(new).scheduler
    assert scenario.with_settings(new).scheduler.options == {"a": {"new": 1}, "b": 2}


def test_events_act_by_round_and_within_one_in_their_order():
    events = [setting(3, radio__snr_db=30), setting(1, radio__snr_db=0), setting(1, radio__snr_db=10)]
    result = played({"rounds": 4, "network": one_ap([8])}, {}, events)
    assert series(result, "mse_theory") == pytest.approx([8 / 64 / 10 ** (snr_db / 10) for snr_db in (20, 10, 10, 30)])


@pytest.mark.parametrize(("before_db", "after_db"), [(3, 9), (0, 6), (6, 0)])
def test_shadowing_has_its_new_spread_at_once_and_keeps_it(before_db, after_db):
    values = {"rounds": 9, "radio": {"shadowing_db": before_db, "path_loss_exponent": 0}, "mobility": {"speed_mps": 4}}
    world = World(Script(cfemu.Scenario(**values, events=[setting(3, radio__shadowing_db=after_db)])))
    spreads_db = [world.move_to(index).rx_power_dbm.std() for index in range(9)]
    assert spreads_db == pytest.approx([before_db] * 3 + [after_db] * 6, rel=0.04, abs=1e-9)


def test_sticky_windows_make_room_for_a_wider_guard():
    values = {"rounds": 2, "network": one_ap([8, 8, 8]), "mobility": {"speed_mps": 0}}
    result = played(values, {"scheduler.placement": "sticky"}, [setting(1, scheduler__guard_taps=4)])
    before, after = (np.diff(sorted(link["offset"] for link in entry["links"])) for entry in result["rounds"])
    assert (before.max(), after.min() >= 12) == (8, True)


def test_a_retry_that_is_due_is_still_made_when_retries_end():
    control = {"loss": 1, "retries": 5, "timeout_ms": 120}
    values = {"rounds": 4, "network": one_ap([8]), "mobility": {"speed_mps": 0}, "scheduler": {"update_every": 9}}
    result = played(values | {"control": control}, {}, [setting(2, control={"loss": 0, "retries": 0})])
    # Attempts at 0, 120 and 240 ms. The last gets through, after the deadline of round 2.
    assert (series(result, "control_bits"), series(result, "working_links")) == ([6, 6, 6, 0], [0, 0, 0, 1])


def test_what_is_in_a_queue_keeps_its_time_when_the_rate_is_lifted():
    values = {"rounds": 3, "network": one_ap([8]), "mobility": {"speed_mps": 0}, "control": {"rate_mbps": 1e-4}}
    result = played(values, {}, [setting(1, control__rate_mbps=math.inf)])
    # The first grant has 25 bits, so it holds the queue for 250 ms, and the next two wait behind it.
    assert series(result, "latency_median_ms") == [250, 150, 50]
    assert result["scenario"]["events"] == [{"round": 1, "set": {"control.rate_mbps": None}}]


@pytest.mark.parametrize(
    ("event", "complaint"),
    [
        *(({"set": {key: 1}}, f"events[0].set.{key}: cannot change") for key in ("seed", "network.ues", "rounds")),
        (
            {"set": {"radio": {"subcarriers": 32}}},
            "set.radio.subcarriers: cannot change in mid-run: it shapes the wave",
        ),
        ({"set": {"control.los": 0.1}}, "set.control.los: unknown key; the nearest known key is control.loss"),
        ({"set": {"control.loss": 2}}, "set.control.loss: must be less than or equal to 1"),
        ({"set": {"control.loss": math.nan}}, "finite numbers"),
        ({"set": {"data.bits": 4}}, "needs [data] in the scenario"),
        ({"set": {"control": None}}, "is a section"),
        ({"set": {"timing.deadline_ms": 100}}, "must be below timing.round_ms"),
        ({"set": {"a." * 3000: 1}}, "nested too deeply"),
        ({"set": {"ab" * 3000: 1}}, "6,000 characters"),
        ({"set": {"radio.subcarriers.": 32}}, "set.radio.subcarriers: must be a whole number"),
        ({"set": {}}, "must name a key"),
        ({"ue": 10, "state": "down"}, "events[0].ue: must be below network.ues (10)"),
        ({"ue": 1, "position_m": [1]}, "events[0].position_m"),
        ({"ue": 1, "ap": 1, "state": "up"}, "but this one has `ap`, `ue`, `state`"),
        ({"ue": 1, "target": "control", "state": "up"}, "but this one has"),
        ({"ap": 1}, "but this one has `ap`"),
        ({}, "none of them"),
    ],
)
def test_a_bad_event_is_refused_by_name(event, complaint):
    with pytest.raises(cfemu.InputError) as refusal:
        cfemu.Scenario(**SMALL, events=[event | {"round": 1}])
    assert complaint in str(refusal.value)


def test_a_scenario_file_takes_keys_with_and_without_quotes(tmp_path):
    path = tmp_path / "events.toml"
    path.write_text(
        '[[events]]\nround = 0\nset = { "control.loss" = 0.2, fronthaul.rate_mbps = inf, radio.snr_db = 3 }'
    )
    (event,) = cfemu.Scenario.load(path).events
    assert event.set == {"control.loss": 0.2, "fronthaul.rate_mbps": None, "radio.snr_db": 3}


def test_choices_are_read_in_any_case_as_they_are_in_a_section():
    values = {"control.signalling": "Delta ", "scheduler": {"placement": "STICKY"}, "scheduler.options.a": "Keep"}
    scenario = cfemu.Scenario(rounds="Endless", events=[{"round": 0, "set": values}])
    assert (scenario.is_endless, list(scenario.events[0].set.values())) == (True, ["delta", "sticky", "Keep"])


def test_a_key_is_called_idle_only_if_no_event_brings_it_to_life():
    def idle(settings, *events):
        texts = warnings_of([cfemu.Scenario.load(SMALL, settings | {"events": list(events)})])
        return [text.partition(" has no effect")[0] for text in texts]

    assert idle({"control.retries": 2}) == idle({}, setting(1, control__retries=2)) == ["control.retries"]
    assert idle({"control.retries": 2}, setting(1, control__loss=0.1)) == []
    assert idle({"control.retries": 2}, setting(4, control__loss=0.1)) == ["control.retries", "events"]
    assert idle({"control.retries": 2}, {"round": 1, "ue": 0, "state": "down"}) == []
    assert idle({"radio.snr_db": 3}, setting(0, radio__snr_db=9)) == ["the scenario's own radio.snr_db"]
