"""Runs a scenario with all three services as plain objects in this process."""

from collections import deque
from collections.abc import Coroutine, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar, cast

from cfemu.functions.function import function_of, user_digests
from cfemu.functions.powers import own_powers
from cfemu.reruns import with_rerun_warnings
from cfemu.terminal import warn
from cfemu_ap.host import ApHost
from cfemu_cpu.caveats import warnings_of
from cfemu_cpu.caveats.mask import mask_warnings
from cfemu_cpu.caveats.power import round_power_warnings
from cfemu_cpu.caveats.schemes import given_schedule_warnings, plan_warnings, stale_code_warnings
from cfemu_cpu.instruments.record import Capture, Record
from cfemu_cpu.instruments.summary import Summariser
from cfemu_cpu.node.installed import own_functions
from cfemu_cpu.node.planner import Planner
from cfemu_cpu.node.power.given import GivenPowers
from cfemu_cpu.node.power.terms import PowerProblem
from cfemu_cpu.node.problem import Problem, Schedule
from cfemu_cpu.results.run import Run
from cfemu_cpu.rounds.checkpoint import Checkpoint
from cfemu_cpu.rounds.hosts import Hosts, Ports
from cfemu_cpu.rounds.phases import ROUND, Phase
from cfemu_cpu.rounds.rehearsal import rehearse
from cfemu_cpu.rounds.sequence import Rounds
from cfemu_cpu.runs.changes import admit
from cfemu_shared.errors import InputError
from cfemu_shared.scenario import Change, Event, Scenario
from cfemu_shared.scenario.code import require_options
from cfemu_shared.scenario.script import Script
from cfemu_ue.host import UeHost

T = TypeVar("T")


def records(
    scenario: Scenario, capture: Capture | None = None, rounds: range | None = None, phases: Sequence[Phase] = ROUND
) -> Iterator[Record]:
    """The record of each round. `rounds` may start after 0 only if the drops are independent."""
    rounds = range(scenario.rounds) if rounds is None else rounds
    steps = _opened(Script(scenario), capture or Capture(), rounds.start)
    for _ in rounds:
        schedule = own_schedule(steps.observe(), steps.planner)
        powers = own_powers(steps.observe(), partial(steps.terms, schedule))
        played = steps.observe().scenario
        record = _complete(steps.play(schedule, powers, phases=phases))
        yield replace(record, plan_warnings=plan_warnings(steps.played, played, steps.planner.waveform.pilot))


def own_schedule(problem: Problem, planner: Planner) -> Schedule | None:
    """The checked schedule of the scenario's function, if it has one and a schedule is due."""
    function = function_of(problem.scenario)
    if function and (schedule := function.schedule(problem)):
        return planner.check(schedule, problem, function.source)
    return None


class LocalRun:
    """A run that is played step by step, as `PausedRun` is on a CPU. `rows` keeps the arrays of its rounds."""

    def __init__(
        self, scenario: Scenario, capture: Capture, *, rows: bool, paused: bool = False, warnings: Sequence[str] = ()
    ) -> None:
        require_options(scenario, own_functions(scenario))
        self.script, self._rows = Script(scenario), rows
        self._summariser = Summariser(scenario)
        self._run = Run.of(
            scenario, user_digests(scenario), id="local", paused=paused, summary=self._summariser.summary
        )
        self._run.warn([*warnings, *warnings_of([scenario], paused=paused), *stale_code_warnings(scenario)])
        warn(with_rerun_warnings(self._run.head(), scenario)["warnings"])
        self._steps = _opened(self.script, capture, 0)
        self.records: deque[Record] = deque(maxlen=scenario.keep_rounds)

    def problem(self) -> Problem:
        self._run.require_running()
        return self._steps.observe()

    def change(self, change: Change) -> Event:
        run = self._run
        run.require_running()
        event = Event.of(change, run.rounds_done)
        addition, warnings, trials = admit(event, self.script, run)
        for settings in trials:
            rehearse(settings)
        if addition:
            self._steps.add_event(addition)
        warn(text for text in warnings if text not in run.warnings)
        run.warnings = warnings
        return event

    def terms(self, schedule: Schedule | None, source: str, uplink: bool, downlink: bool) -> PowerProblem:
        return self._steps.terms(self._checked(schedule, source), uplink, downlink)

    def step(
        self,
        schedule: Schedule | None = None,
        source: str = "",
        powers: GivenPowers = GivenPowers(),  # noqa: B008
        soundings: bool = False,
    ) -> Record:
        """Plays the next round. Bad powers, or a bad schedule from `source`, are refused, and it can be tried again."""
        run, problem, schedule = self._run, self.problem(), self._checked(schedule, source)
        self._steps.check_powers(schedule, powers)
        try:
            record = _complete(self._steps.play(schedule, powers, soundings=soundings))
        except BaseException as error:
            # The hosts may be in the middle of the round.
            run.status, run.error = "failed", str(error) or repr(error)
            run.cause = "input" if isinstance(error, InputError) else "internal"
            raise
        if schedule:
            run.warn(given_schedule_warnings(problem))
        found = plan_warnings(self._steps.played, problem.scenario, self._steps.planner.waveform.pilot)
        found += round_power_warnings(problem, powers, record.metrics)
        warn(text for text in found if text not in run.warnings)
        run.warn(found)
        if not record.metrics["links"]:
            warn(empty_mask := mask_warnings(problem))
            run.warn(empty_mask)
        self._summariser.add(record)
        self.records.append(replace(record, arrays=record.arrays if self._rows else {}, soundings=None))
        run.rounds_done += 1
        if run.rounds_done == run.rounds_wanted:
            run.status = "complete"
        return record

    def result(self, links: bool) -> dict[str, Any]:
        scenario = self.script.scenario
        rounds = [record.to_json(scenario if links else None) for record in self.records]
        head = with_rerun_warnings(self._run.head(), scenario)
        return head | {"scenario": self._run.replayable(scenario), "rounds": rounds}

    def close(self) -> None:
        if self._run.status == "running":
            self._run.cancel()

    def _checked(self, schedule: Schedule | None, source: str) -> Schedule | None:
        problem = self.problem()
        return self._steps.planner.check(schedule, problem, source) if schedule else None


def _opened(script: Script, capture: Capture, first_round: int) -> Rounds:
    ue, network = UeHost(), script.scenario.network
    ports = Ports({"http://ap": ApHost(lambda _: ue, given_blocks=script.scenario.given_blocks)}, {"http://ue": ue})
    steps = Rounds(script, Hosts("local", ports, network.aps, network.ues), capture)
    _complete(steps.open(checkpoint=Checkpoint(first_round)))
    return steps


def _complete(call: Coroutine[Any, Any, T]) -> T:
    """Runs a coroutine without an event loop, which a notebook may own. With one host of a kind, none waits."""
    try:
        call.send(None)
    except StopIteration as done:
        return cast(T, done.value)
    call.close()
    raise RuntimeError("an in-process call tried to wait")
