"""A run that a CPU holds, and that this process decides and steps."""

from contextlib import suppress
from typing import Any

from cfemu.deployment.client import CpuClient, Json
from cfemu.terminal import warn
from cfemu_cpu.api.problems import ProblemJson, ScheduleJson
from cfemu_cpu.node.problem import Problem, Schedule
from cfemu_cpu.node.validation import GIVEN
from cfemu_shared.errors import CfemuError, InputError
from cfemu_shared.scenario import Scenario


class HeldRun:
    """`options` are the query parameters of `POST /v1/runs`. Each call outlasts a restart of the CPU."""

    def __init__(self, client: CpuClient, scenario: Scenario, **options: bool) -> None:
        self._client, self._scenario = client, scenario
        self.id = client.start(scenario, paused=True, **options)
        self._next_round = 0
        self._problem: Problem | None = None
        head = client.patiently(lambda: client.head(self.id))
        if "paused" not in head:
            self.close()
            raise InputError(f"the CPU at {client.url} has cfemu {head['version']}, which cannot step a run")
        warn(head["warnings"])

    def problem(self) -> Problem:
        if self._problem is None:
            answer = self._client.patiently(lambda: self._client.problem(self.id))
            self._problem = ProblemJson.model_validate(answer).to_problem(self._scenario)
        return self._problem

    def step(self, schedule: Schedule | None, source: str, **options: bool) -> Json:
        """The round's entry. `schedule` comes from `as_arrays`, and `options` are the query parameters of the route."""
        request: dict[str, Any] = {"round": self._next_round}
        if schedule:
            request["schedule"] = ScheduleJson.of(schedule).model_dump()
        try:
            entry = self._client.patiently(lambda: self._client.step(self.id, request, **options))
        except InputError as error:
            raise InputError(str(error).replace(GIVEN, source, 1), error.problems) from None
        self._next_round, self._problem = self._next_round + 1, None
        return entry

    def result(self, links: bool) -> Json:
        return self._client.patiently(lambda: self._client.result(self.id, links))

    def last_result(self) -> Json | None:
        """Without rows, and without waiting for a CPU that is gone."""
        with suppress(CfemuError):
            return self._client.result(self.id)
        return None

    def close(self) -> None:
        """A run that is left held would wait for ever. One that has ended stays as it is."""
        with suppress(CfemuError):
            self._client.cancel(self.id)
