"""A run that is paused on a CPU, and that this process decides and steps."""

from collections.abc import Callable
from contextlib import ExitStack, suppress

from cfemu.deployment.client import CpuClient, Json
from cfemu.deployment.own_warnings import with_own_warnings
from cfemu.functions.function import functions_of
from cfemu.interrupts import postponed
from cfemu.terminal import warn
from cfemu_cpu.node.power.given import GivenPowers
from cfemu_cpu.node.power.terms import PowerProblem
from cfemu_cpu.node.power.terms_json import PowerProblemJson
from cfemu_cpu.node.problem import Problem, Schedule
from cfemu_cpu.node.problem_json import ProblemJson, ScheduleJson
from cfemu_cpu.node.validation import GIVEN
from cfemu_shared.errors import CfemuError, InputError
from cfemu_shared.scenario import Change, Event, Scenario
from cfemu_shared.scenario.saved import known_values
from cfemu_shared.scenario.script import Script


class PausedRun:
    """A paused run on a CPU, started with the query parameters `options`. Each call outlasts a CPU restart."""

    def __init__(self, client: CpuClient, scenario: Scenario, **options: bool) -> None:
        self._client, self.script = client, Script(scenario)
        self._next_round, self._events_seen = 0, len(scenario.events)
        self._problem: Problem | None = None
        # The query names a digest by the last word of its key.
        digests = {f"{key.split('.')[1]}_digest": each.digest() or "" for key, each in functions_of(scenario).items()}
        with ExitStack() as on_failure:
            # A run cannot be cancelled before its id is known.
            with postponed():
                self.id = client.start(scenario, paused=True, **digests, **options)
                on_failure.callback(self.close)
            head = client.patiently(lambda: client.head(self.id))
            if "paused" not in head:
                raise InputError(f"the CPU at {client.url} has cfemu {head['version']}, which cannot step a run")
            on_failure.pop_all()
        self._warnings: list[str] = head["warnings"]
        warn(with_own_warnings(head, scenario)["warnings"])

    def problem(self) -> Problem:
        if self._problem is None:
            answer = ProblemJson.model_validate(self._client.patiently(lambda: self._client.problem(self.id)))
            self._catch_up(answer.event_count)
            self._problem = answer.to_problem(self.script.settings(answer.round))
        return self._problem

    def change(self, change: Change) -> Event:
        self._problem = None
        event = self._client.patiently(lambda: self._client.change(self.id, change))
        self._warn_anew()
        return Event.model_validate(event)

    def terms(self, schedule: Schedule | None, source: str, uplink: bool, downlink: bool) -> PowerProblem:
        answer = self._ask(self._client.terms, {}, schedule, source, uplink=uplink, downlink=downlink)
        return PowerProblemJson.model_validate(answer).to_problem()

    def step(
        self,
        schedule: Schedule | None,
        source: str,
        powers: GivenPowers = GivenPowers(),  # noqa: B008
        **options: bool,
    ) -> Json:
        """Plays a round, and returns its entry. `schedule` comes from `as_arrays`; `options` go into the query."""
        request = {"round": self._next_round} | {name: each.tolist() for name, each in powers.arrays.items()}
        entry = self._ask(self._client.step, request, schedule, source, **options)
        self._next_round, self._problem = self._next_round + 1, None
        self._catch_up(entry.pop("event_count", 0))
        # The rounds that can add a warning. Round 0 may have no link, or the first overlaps.
        has_slots = schedule is not None and schedule.slot is not None
        if entry["round"] == 0 or has_slots or entry["metrics"].get("power_unconverged"):
            self._warn_anew()
        return entry

    def result(self, links: bool) -> Json:
        result = self._client.patiently(lambda: self._client.result(self.id, links))
        return with_own_warnings(result, self.script.scenario)

    def last_result(self) -> Json | None:
        """The result without rows, or None if the CPU is gone."""
        with suppress(CfemuError):
            return with_own_warnings(self._client.result(self.id), self.script.scenario)
        return None

    def close(self) -> None:
        """Cancels the run, which would otherwise wait for ever. One that has ended stays as it is."""
        with suppress(CfemuError):
            self._client.cancel(self.id)

    def _ask(
        self, route: Callable[..., Json], request: Json, schedule: Schedule | None, source: str, **options: bool
    ) -> Json:
        """Sends a request, with the schedule if there is one. A refusal of that names its `source`."""
        body = request | {"schedule": ScheduleJson.of(schedule).model_dump()} if schedule else request
        try:
            return self._client.patiently(lambda: route(self.id, body, **options))
        except InputError as error:
            raise InputError(str(error).replace(GIVEN, source, 1), error.problems) from None

    def _warn_anew(self) -> None:
        warnings = self._client.patiently(lambda: self._client.head(self.id))["warnings"]
        warn(text for text in warnings if text not in self._warnings)
        self._warnings = warnings

    def _catch_up(self, event_count: int) -> None:
        """Fetches the run's new events from the CPU, since others may change it too, as from the dashboard."""
        if event_count <= self._events_seen:
            return
        events = self._client.patiently(lambda: self._client.events(self.id, self._events_seen))["events"]
        known, _ = known_values({"events": events})
        for event in known["events"]:
            self.script.add(self.script.prepare(Event.model_validate(event)))
        self._events_seen += len(events)
