"""Schedules that choose their slots, or let windows overlap: what is refused, signalled, kept and warned of."""

from dataclasses import replace

import numpy as np
import pytest

import cfemu
from cfemu_cpu.node.problem_json import ScheduleJson
from tests.rules import in_changing_slots
from tests.support import assert_same_rounds, column, local, one_ap, series

TWO_APS = {"rx_power_dbm": [[-50, -52], [-51, -53], [-54, -55]], "taps": [[8, 8]] * 3}
STILL = {"mobility": {"speed_mps": 0}}
WALKING = {
    "rounds": 6,
    "network": {"aps": 5, "ues": 12, "area_m": 50},
    "radio": {"powers": "absolute"},
    "mobility": {"speed_mps": 30},
    "control": {"loss": 0.2, "retries": 2, "delay_ms": 3, "signalling": "delta"},
}


def played(*schedules, pilot="shift", network=TWO_APS, scheduler=(), **sections):
    """The result of a round for each schedule."""
    scheme = cfemu.Scheme(lambda problem: schedules[problem.round], pilot)
    scenario = cfemu.Scenario(rounds=len(schedules), network=network, scheduler=dict(scheduler), **sections)
    return cfemu.run(scenario, scheme=scheme, mode="inprocess", links=True)


def test_slots_follow_their_links_and_the_training_lasts_until_the_last():
    result = played(cfemu.Schedule([1, 0, 0], [2, 1, 0], [0, 0, 0], slot=[0, 4, 2]), radio={"symbols": 2})
    assert [(link["ap"], link["ue"], link["slot"]) for link in result["rounds"][0]["links"]] == [
        (0, 0, 2),
        (0, 1, 4),
        (1, 2, 0),
    ]
    assert series(result, "training_symbols") == [10]
    assert column(result, "mse").max() < 0.01


def test_a_schedule_of_no_link_trains_for_one_slot():
    assert series(played(cfemu.Schedule([], [], [], slot=[])), "training_symbols") == [1]


@pytest.mark.parametrize("mobility", [{}, STILL])
def test_only_a_round_with_chosen_slots_pays_for_them(mobility):
    slots = [None, [0, 0, 1], [0, 0, 0], [0, 3, 4], None]
    result = played(*(cfemu.Schedule([0, 0, 1], [0, 1, 2], [0, 8, 16], slot=each) for each in slots), **mobility)
    # Two APs take 1 bit, and five slots 3. A header has 19 + 1 bits, a UE 2, an offset 6, and a window's length 6.
    slot_bits = np.array([0, 1, 1, 3, 0])
    assert series(result, "control_bits") == [3 * 6] * 5
    assert series(result, "control_header_bits") == list(3 * (20 + 2 + slot_bits))
    assert series(result, "allocation_bits") == list(2 * (20 + 3) + 3 * (2 + 6 + 6 + slot_bits))
    assert series(result, "training_symbols") == [2, 2, 1, 5, 2]


@pytest.mark.parametrize("scheme", ["aps", "ci"])
def test_the_slots_of_a_colouring_give_its_result_if_a_function_chooses_them(scheme):
    sections = WALKING | {"network": {"aps": 8, "ues": 12, "area_m": 150}, "spectral_efficiency": {"draws": 16}}
    coloured = local(**sections, scheduler={"scheme": scheme, "symbol_reuse": "colouring"})
    assert max(series(coloured, "training_symbols")) < 8

    def again(problem):
        entry = coloured["rounds"][problem.round]
        columns = {name: [link[name] for link in entry["links"]] for name in ("ap", "ue", "offset", "slot")}
        return cfemu.Schedule(**columns, operations=entry["metrics"]["operations"])

    own = cfemu.Scheme(again, "comb" if scheme == "ci" else "shift")
    assert_same_rounds(cfemu.run(sections, scheme=own, mode="inprocess", links=True), coloured)


def test_services_give_the_same_rounds(run_over_http):
    expected = cfemu.run(WALKING, scheme=in_changing_slots, mode="inprocess", links=True)
    assert len(set(series(expected, "training_symbols"))) > 2
    assert_same_rounds(run_over_http({"scheme": in_changing_slots}, **WALKING), expected)


@pytest.mark.slow
def test_the_store_keeps_the_slots_through_the_loss_of_the_cpu_and_of_a_host(bench, monkeypatch):
    monkeypatch.setenv("CFEMU_TOKEN", bench.token)
    scenario = cfemu.Scenario.load(WALKING, {"scheduler.scheme": in_changing_slots})
    with cfemu.Emulator(scenario, cpu=bench.url) as network:
        for role in ("cpu", "ap"):
            network.step(), network.step()
            with bench.killed(role):
                pass
        network.step(), network.step()
        assert_same_rounds(network.result(links=True), cfemu.run(scenario, mode="inprocess", links=True))


@pytest.mark.parametrize("mode", ["inprocess", pytest.param("processes", marks=pytest.mark.slow)])
def test_the_previous_plan_and_the_terms_have_slots_only_if_they_were_chosen(mode):
    scenario = {"rounds": 3, "network": TWO_APS, "radio": {"powers": "absolute"}, "spectral_efficiency": {}} | STILL
    chosen = cfemu.Schedule([1, 0], [0, 1], [0, 0], slot=[3, 1])
    with cfemu.Emulator(scenario, mode=mode) as network:
        assert network.terms(chosen).schedule.slot.tolist() == [1, 3]
        assert network.step(chosen).links["slot"].tolist() == [1, 3]
        assert network.observe().previous.slot.tolist() == [1, 3]
        network.step(replace(chosen, slot=None))
        assert network.observe().previous.slot is None


def test_json_without_slots_is_that_of_earlier_releases():
    plain = cfemu.Schedule(*np.zeros((3, 1), dtype=int))
    assert ScheduleJson.of(plain).model_dump_json() == '{"ap":[0],"ue":[0],"offset":[0],"operations":null}'
    assert "slot" in ScheduleJson.model_json_schema(mode="serialization")["properties"]
    with pytest.raises(ValueError, match="slot must be as long"):
        ScheduleJson(ap=[0], ue=[0], offset=[0], slot=[])


def test_a_sweep_without_the_radio_counts_the_chosen_slots():
    def rule(_):
        return cfemu.Schedule([0, 1], [0, 1], [0, 0], slot=[6, 6])

    grid = {"scheduler.scheme": ["aps", rule]}
    table = cfemu.sweep({"network": TWO_APS}, grid, drops=2, metrics=["training_symbols"], workers=1)
    assert table["training_symbols"].tolist() == [2, 7]


@pytest.mark.parametrize(
    ("slot", "complaint"),
    [
        ([0, -1], "serves UE 1 at AP 0 in a slot outside 0 … 65535"),
        ([0, 2**16], "in a slot outside"),
        ([0], "no array of 2 integers"),
        (1, "no array of 2 integers"),
        ([0, 1.5], "no array of 2 integers"),
        ([0, None], "no array of 2 integers"),
        ([0, [1, 2]], "no array of 2 integers"),
        ([0, 2**70], "no array of 2 integers"),
        ([False, True], "true or false in `slot`"),
        ([3, 3], "overlaps another in its slot. If windows are meant to overlap, set scheduler.allow_overlap = true$"),
    ],
)
def test_bad_slots_are_refused(slot, complaint):
    with pytest.raises(cfemu.InputError, match=complaint):
        played(cfemu.Schedule([0, 0], [0, 1], [0, 7], slot=slot))


def test_the_last_slot_can_be_played():
    result = played(cfemu.Schedule([0], [0], [0], slot=[2**16 - 1]), radio={"symbols": 64})
    assert series(result, "training_symbols") == [2**22]


def test_on_a_pool_the_slot_is_the_pilots():
    links = cfemu.Schedule([0, 1], [0, 1], [1, 5])
    assert_same_rounds(played(replace(links, slot=[0, 1]), pilot="pool"), played(links, pilot="pool"))
    with pytest.raises(cfemu.InputError, match=r"UE 1 at AP 1 in a slot that is not its pilot's.*p // 4"):
        played(replace(links, slot=[0, 0]), pilot="pool")


@pytest.mark.parametrize("pilot", ["shift", "comb"])
def test_overlap_needs_its_key(pilot):
    links = cfemu.Schedule([0, 0, 1], [0, 1, 0], [1, 1, 2])
    with pytest.raises(
        cfemu.InputError, match=r"overlaps another. If windows are meant to overlap, set scheduler.allow_ov"
    ):
        played(links, pilot=pilot)
    assert series(played(links, pilot=pilot, scheduler={"allow_overlap": True}), "working_links") == [3]


@pytest.mark.parametrize("pilots", [[0, 1, 2], [0, 20, 60], [0, 20, 70]], ids=["overlap", "past N", "outside"])
def test_a_pool_that_is_not_declared_is_named_and_the_remedy_works(pilots):
    def rule(_):
        return cfemu.Schedule([0, 0, 0, 1, 1, 1], [0, 1, 2] * 2, pilots * 2)

    scenario = cfemu.Scenario(network=TWO_APS, scheduler={"pilots": 80})
    with pytest.raises(
        cfemu.InputError,
        match=r'pool rule without its pilot_kind.*cfemu.Scheme\(function, "pool"\).*pilot_kind = "pool"',
    ):
        cfemu.run(scenario, scheme=rule, mode="inprocess")
    declared = scenario.replace({"scheduler.pilot_kind": "pool"})
    assert cfemu.run(declared, scheme=rule, mode="inprocess")["summary"]["links"] == 6


def test_a_chosen_slot_wins_over_colouring_which_goes_on_afterwards():
    links = cfemu.Schedule([0, 1], [0, 1], [0, 0])
    scheduler = {"symbol_reuse": "colouring", "placement": "sticky"}
    result = played(
        links, replace(links, slot=[5, 7]), links, scheduler=scheduler, radio={"powers": "absolute"}, **STILL
    )
    assert series(result, "training_symbols") == [2, 8, 2]
    assert result["warnings"] == [
        "a schedule that chooses its slots keeps them: scheduler.symbol_reuse has no effect on it"
    ]


@pytest.mark.parametrize(("slot", "is_warned"), [([0, 0], True), ([1, 0], False)])
def test_unit_powers_get_a_warning_if_aps_share_a_chosen_slot(slot, is_warned):
    warnings = played(cfemu.Schedule([0, 1], [0, 1], [0, 0], slot=slot))["warnings"]
    assert any(text.startswith("unit powers mean little") for text in warnings) == is_warned


@pytest.mark.parametrize(("radio", "sections"), [(True, {}), (True, STILL), (False, {})])
def test_a_sweep_warns_as_a_run_does(radio, sections, caplog):
    scenario = cfemu.Scenario(network=TWO_APS, scheduler={"symbol_reuse": "colouring"}, **sections)
    in_one_slot = cfemu.Schedule([0, 1], [0, 1], [0, 0], slot=[0, 0])
    cfemu.sweep(scenario, {"seed": [1, 2]}, scheme=lambda _: in_one_slot, drops=2, radio=radio, workers=1)
    assert caplog.text.count("symbol_reuse has no effect on it") == 1
    assert caplog.text.count("unit powers mean little") == radio


def test_an_own_scheme_is_told_if_its_data_overfill_the_block():
    sections = {"radio": {"powers": "absolute", "doppler_hz": 200}, "data": {"coherence_symbols": 6, "symbols": 5}}
    warnings = played(cfemu.Schedule([0, 1], [0, 1], [0, 0]), **sections)["warnings"]
    assert any("set data.symbols to 4" in text and "slots of your own" in text for text in warnings)


def offsets(result):
    return [[link["offset"] for link in entry["links"]] for entry in result["rounds"]]


def test_sticky_windows_stay_within_their_slots():
    """Three windows of 30 taps need two slots. UE 0 then changes its slot, and must not push UE 2 out of its window."""
    first = cfemu.Schedule([0] * 3, [0, 1, 2], [0, 30, 1], slot=[0, 0, 1])
    second = cfemu.Schedule([0] * 3, [0, 1, 2], [0, 0, 30], slot=[1, 0, 1])
    result = played(first, second, network=one_ap([30] * 3), scheduler={"placement": "sticky"}, **STILL)
    assert offsets(result) == [[0, 30, 1], [31, 30, 1]]
    assert (series(result, "offsets_changed"), result["warnings"]) == ([0, 1], [])


def test_sticky_placement_leaves_overlaps_alone_and_parts_them_once_the_schedule_does():
    schedules = [cfemu.Schedule([0, 0, 1], [0, 1, 2], each) for each in ([0, 8, 3], [4, 6, 9], [20, 40, 9])]
    result = played(*schedules, scheduler={"placement": "sticky", "allow_overlap": True}, **STILL)
    assert offsets(result) == [[0, 8, 3], [4, 6, 3], [4, 12, 3]]
    assert ["moves no window" in text for text in result["warnings"]] == [True]


def test_sticky_placement_leaves_a_shared_slot_alone():
    schedules = [cfemu.Schedule([0, 1], [0, 1], each, slot=[0, 0]) for each in ([0, 8], [8, 0])]
    result = played(*schedules, scheduler={"placement": "sticky"}, radio={"powers": "absolute"}, **STILL)
    assert offsets(result) == [[0, 8], [8, 0]]
    assert ["moves no window" in text for text in result["warnings"]] == [True]
