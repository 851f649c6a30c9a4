"""`cfemu.Emulator`: a network to step through, round by round."""

from collections.abc import Mapping
from contextlib import ExitStack
from copy import deepcopy
from functools import partial
from typing import Any, Self

from numpy.typing import ArrayLike

from cfemu.deployment.client import Json
from cfemu.deployment.paused import PausedRun
from cfemu.deployment.places import Mode, choose_place, services
from cfemu.functions.function import Rule, function_of, functions_of, options_read, require_functions
from cfemu.functions.options import unread_warnings, watched_copy
from cfemu.functions.powers import own_powers
from cfemu.inprocess import LocalRun
from cfemu.scenario import Scenario, Source
from cfemu.step import Step
from cfemu.terminal import warn
from cfemu_cpu.caveats.power import given_power_warnings
from cfemu_cpu.caveats.schemes import given_schedule_warnings
from cfemu_cpu.instruments.record import TABLES, Capture, Soundings, no_links
from cfemu_cpu.node.power.given import GivenPowers
from cfemu_cpu.node.power.terms import PowerProblem
from cfemu_cpu.node.problem import Problem, Schedule, Scheme
from cfemu_cpu.node.validation import GIVEN, as_arrays
from cfemu_shared.errors import InputError
from cfemu_shared.scenario.code import SCHEME_KEY, outside_deciders
from cfemu_shared.scenario.events import parse_change
from cfemu_shared.world.history import Replay


class Emulator:
    """Plays a scenario one round at a time. The arguments are those of `run`, and so are the numbers.

    Use it in a `with` block, or call `close`.

    >>> with Emulator({"rounds": 2}, mode="inprocess") as network:
    ...     network.observe().round, network.step().metrics["links"]
    (0, 651)
    """

    def __init__(
        self,
        scenario: Source = "paper",
        *,
        scheme: Rule | Scheme | str | None = None,
        mode: Mode | None = None,
        ap_hosts: int | None = None,
        ue_hosts: int | None = None,
        cpu: str | None = None,
    ) -> None:
        self._scenario = Scenario.load(scenario, {} if scheme is None else {"scheduler.scheme": scheme})
        require_functions(self._scenario, is_stepped=True)
        place = choose_place(self._scenario, mode, ap_hosts, ue_hosts, cpu)
        self._function = function_of(self._scenario)
        self._options_read = set[str]()
        self._rounds_done = 0
        self._warnings: list[str] = []
        self._told_unread: set[str] = set()
        self._closed = False
        self._proposed: tuple[Problem, Schedule | None] | None = None
        self._last_result: Json | None = None
        self._run: LocalRun | PausedRun
        with ExitStack() as stack:
            if place.is_in_process:
                self._run = LocalRun(self._scenario, Capture(), rows=True, paused=True, warnings=place.warnings)
            else:
                client = stack.enter_context(services(self._scenario, ap_hosts, ue_hosts, cpu))
                self._run = PausedRun(client, self._scenario, view=cpu is not None)
            self._services = stack.pop_all()
        self._replay = Replay(self._run.script)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def observe(self) -> Problem:
        """What the CPU knows for the next round. It is a copy, and the same until the next `step` or `change`."""
        self._require_a_round()
        return watched_copy(self._run.problem(), self._options_read)

    def change(self, event: Mapping[str, Any]) -> Json:
        """Applies an event, such as `{"set": {"control.loss": 0.2}}`, from the next round on.

        Returns it with its `round`, as the result's scenario then has it. After an `InputError` nothing has changed.
        """
        self._require_a_round()
        return self._run.change(parse_change(event)).model_dump(mode="json", exclude_unset=True)

    def terms(self, schedule: Schedule | None = None, *, uplink: bool = True, downlink: bool = False) -> PowerProblem:
        """What a power rule gets for the next round, under `schedule` or else under the scheme's. It changes nothing.

        The fields are `schedule`, and the terms of the `uplink` and the `downlink`, each None unless it is asked for.
        """
        self._require_a_round()
        return deepcopy(self._terms(*self._schedule(schedule), uplink, downlink))

    def step(
        self,
        schedule: Schedule | None = None,
        *,
        tx_power_mw: ArrayLike | None = None,
        downlink_power_mw: ArrayLike | None = None,
    ) -> Step:
        """Plays the next round. `schedule` stands in for the scheme, and the powers for the rules of `[power]`.

        After an `InputError` for a bad schedule or power, or a bug in a function, the round can be tried again.
        """
        self._require_a_round()
        caveats, given = [], GivenPowers.of(tx_power_mw, downlink_power_mw)
        if schedule is not None:
            caveats = given_schedule_warnings(self._run.problem(), has_function=self._function is not None)
        schedule, source = self._schedule(schedule)
        if outside_deciders(self._scenario).keys() - {SCHEME_KEY}:
            caveats += given_power_warnings(self._run.problem(), given, functions_of(self._scenario).keys())
            given = own_powers(self._run.problem(), partial(self._terms, schedule, source), given)
        step = self._play(schedule, source, given)
        self._rounds_done += 1
        new = [text for text in caveats if text not in self._warnings]
        warn(new)
        self._warnings += new
        return step

    def result(self, links: bool = False) -> Json:
        """The result so far, as `run` gives it. Services have the rows of `links` only until `close`."""
        if isinstance(self._run, PausedRun) and self._closed:
            if links or self._last_result is None:
                raise InputError("the services are gone: call result() before the end of the `with` block")
            result = deepcopy(self._last_result)
        else:
            result = self._run.result(links)
        scheduler = self._scenario.scheduler
        # An installed scheme reads its options out of sight.
        is_watched = self._rounds_done and not scheduler.is_installed
        watched = self._run.script.settings(self._rounds_done - 1).scheduler.options if is_watched else {}
        unread = unread_warnings(watched, self._options_read | options_read(self._scenario))
        warn(text for text in unread if text not in self._told_unread)
        self._told_unread.update(unread)
        result["warnings"] = list(dict.fromkeys([*result["warnings"], *self._warnings, *unread]))
        return result

    def close(self) -> None:
        """Cancels the run if it has rounds left, and stops the services that were started for it."""
        if self._closed:
            return
        self._closed = True
        with self._services:
            self._run.close()
            if isinstance(self._run, PausedRun):
                self._last_result = self._run.last_result()

    def _schedule(self, given: Schedule | None) -> tuple[Schedule | None, str]:
        """The next round's schedule from outside the CPU, if any, and its source."""
        if given is not None:
            return as_arrays(given, GIVEN), GIVEN
        if self._function:
            # `terms` and `step` must get the same schedule, also from a function that draws at random.
            if not (self._proposed and self._proposed[0] is self._run.problem()):
                self._proposed = self._run.problem(), self._function.schedule(self._run.problem())
            return self._proposed[1], self._function.source
        if self._scenario.scheduler.is_external and self._run.problem().updates:
            require_functions(self._scenario)
        return None, GIVEN

    def _terms(self, schedule: Schedule | None, source: str, uplink: bool, downlink: bool) -> PowerProblem:
        # The function's schedule is kept only once it has been accepted.
        proposed, self._proposed = self._proposed, None
        terms = self._run.terms(schedule, source, uplink, downlink)
        self._proposed = proposed
        return terms

    def _play(self, schedule: Schedule | None, source: str, powers: GivenPowers) -> Step:
        # A function whose schedule is refused is asked again.
        self._proposed = None
        if isinstance(self._run, LocalRun):
            record = self._run.step(schedule, source, powers, soundings=True)
            table = partial(record.table, scenario=self._scenario)
            return Step(record.round, record.metrics, table, record.soundings, self._replay)
        entry = self._run.step(schedule, source, powers, soundings=True)
        captured = entry.pop("soundings", None)
        soundings = Soundings.model_validate(captured) if captured else None
        # A CPU of an older release has no rows on the fronthaul.
        tables = {name: entry.get(name, []) for name in TABLES} | {"links": entry["links"] or no_links(self._scenario)}
        return Step(entry["round"], entry["metrics"], tables.get, soundings, self._replay)

    def _require_a_round(self) -> None:
        if self._closed:
            raise InputError("this Emulator is closed")
        if self._rounds_done == self._scenario.rounds:
            raise InputError(f"the scenario has rounds = {self._scenario.rounds}, and all are played: set more")
