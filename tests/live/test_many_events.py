"""A live event is put in without a look at the earlier ones, and gives the script that the whole list would give."""

import random
import sys
from contextlib import closing

import pytest

import cfemu
from cfemu_cpu.results.run import Run
from cfemu_cpu.runs.changes import admit
from cfemu_cpu.runs.features import Needs
from cfemu_cpu.store.runs import Store
from cfemu_shared.errors import InputError
from cfemu_shared.scenario import Event
from cfemu_shared.scenario.script import Script
from tests.faults.scenarios import STATEFUL
from tests.live.test_replay import random_change

CHANGES = [
    {"set": {"control.loss": 0.1}},
    {"set": {"radio.snr_db": 3}},
    {"ap": 1, "state": "down"},
    {"ue": 1, "state": "down"},
    {"ue": 2, "position_m": [1, 2, 3]},
]


def state_in(round_index, events):
    """By going through the whole list."""
    loss, down, places = STATEFUL.control.loss, set(), {}
    for event in sorted((each for each in events if each.round <= round_index), key=lambda each: each.round):
        loss = (event.set or {}).get("control.loss", loss)
        switch = ("ue", event.ue) if event.ap is None else (event.target, event.ap)
        if event.state:
            down = down | {switch} if event.state == "down" else down - {switch}
        if event.position_m:
            places[event.ue] = event.position_m
    return loss, down, places


@pytest.mark.parametrize("seed", range(10))
def test_live_events_between_scripted_ones_act_as_in_one_list(seed):
    draw = random.Random(seed)
    scripted, live = ([Event(round=draw.randrange(18), **random_change(draw)) for _ in range(15)] for _ in range(2))
    live.sort(key=lambda event: event.round)
    scenario = STATEFUL.replace({"events": [event.model_dump() for event in scripted]})
    script = Script(scenario)
    for event in live:
        addition = script.prepare(event)
        ahead = list(script.stages_from(event.round, addition))
        script.add(addition)
        assert ahead == list(script.stages_from(event.round))
    assert (scenario.events, script.scenario.events) == (scripted, scripted + live)
    whole = Script(script.snapshot())
    assert script.events == whole.events
    for index in range(18):
        places = {ue: move.position_m for ue, move in script.moves(index)}
        assert (script.settings(index).control.loss, set(script.down(index)), places) == state_in(
            index, scripted + live
        )
        assert dict(script.settings(index), events=[]) == dict(whole.settings(index), events=[])


def test_an_event_that_is_prepared_or_refused_leaves_the_script_as_it_was():
    script = Script(cfemu.Scenario(rounds=9, events=[{"round": 5, "set": {"control.burst_length": 2}}]))
    before = (list(script.events), script.stages, script.snapshot())
    script.prepare(Event(round=1, set={"control.loss": 0.1}))
    with pytest.raises(InputError, match="a later event of the scenario would then be wrong"):
        script.prepare(Event(round=1, set={"control.loss": 0.9}))
    assert (script.events, script.stages, script.scenario) == before


def work_of_a_change(earlier, change, path):
    """The lines of Python that it runs, and the bytes that it writes to the store."""
    events = [{"round": 0} | CHANGES[index % len(CHANGES)] for index in range(earlier)]
    scenario = cfemu.Scenario(rounds=9, mobility={}, events=events)
    script, run = Script(scenario), Run.of(scenario, id="a")
    lines = 0

    def count(*_):
        nonlocal lines
        lines += 1
        return count

    with closing(Store(str(path))) as store:
        store.add(run, scenario)
        for run.live_events in (1, 2):
            event, tracer, lines = Event(round=run.live_events, **change), sys.gettrace(), 0
            sys.settrace(count)
            try:
                addition = admit(event, script, run).addition
                Needs.of_change(addition)
                store.amend(run, event)
                script.add(addition)
            finally:
                sys.settrace(tracer)
        return lines, path.with_name(f"{path.name}-wal").stat().st_size


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_takes_as_many_steps_and_writes_as_much_after_2000_events_as_after_10(change, tmp_path):
    assert work_of_a_change(2000, change, tmp_path / "many") == work_of_a_change(10, change, tmp_path / "few")
