"""What the events of a scenario make of it, round by round."""

from bisect import bisect_left, bisect_right, insort
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate
from operator import attrgetter
from typing import Any, Literal, NamedTuple

from cfemu_shared import limits
from cfemu_shared.errors import InputError
from cfemu_shared.scenario.copies import Copies
from cfemu_shared.scenario.events import Event, Target
from cfemu_shared.scenario.model import Scenario, parse_scenario
from cfemu_shared.scenario.names import STORED
from cfemu_shared.scenario.wiring import ap_index

# What can be down, and its index. The link of a switch has a name instead.
Switch = tuple[Target | Literal["ue"], int] | tuple[Literal["link"], str]

_round = attrgetter("round")


class Stage(NamedTuple):
    """The `settings` that hold from `round` on, once an event has set its `values`. The first stage has no event."""

    round: int
    settings: Scenario
    values: dict[str, Any]
    copies: Copies | None


class Addition(NamedTuple):
    """A live event that suits a script, and is not in it yet.

    If it sets keys, `stages` are the one that it follows, its own, and all later ones as they will then be.
    """

    event: Event
    stages: list[Stage]


class Script:
    """A scenario's timeline. `events` are in the order in which they act: by round, and then as listed.

    A live event is first checked by `prepare`, and then put in by `add`. Neither looks at the earlier events, so their
    number costs no time. Other threads may read meanwhile.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.events: list[Event] = []
        self._switches: dict[Switch, list[Event]] = defaultdict(list)
        self._moves: dict[int, list[Event]] = defaultdict(list)
        # The moves that give a height.
        self._lifts: dict[int, list[Event]] = defaultdict(list)
        self._kinds: dict[tuple[object, ...], Event] = {}
        for event in sorted(scenario.events, key=_round):
            self._index(event)
        settings = [(event.round, event.set) for event in self.events if event.set]
        self._stages = _staged(Stage(-1, scenario, {}, None), settings)

    @property
    def stages(self) -> list[Scenario]:
        """The scenario as it begins, and as it is after each event that sets keys."""
        return [stage.settings for stage in self._stages]

    def settings(self, round_index: int) -> Scenario:
        """The scenario as it holds in this round. It stays the same object until an event sets a key."""
        return self._stages[_count_until(self._stages, round_index) - 1].settings

    def stages_from(self, round_index: int, addition: Addition | None = None) -> Iterator[Scenario]:
        """The settings that hold in some round of the run, from this one on. With an `addition`, those that would."""
        stages = addition.stages if addition and addition.stages else self._stages
        count = _count_until(stages, round_index)
        yield stages[count - 1].settings
        while count < len(stages) and stages[count].round < self.scenario.rounds:
            count = _count_until(stages, stages[count].round)
            yield stages[count - 1].settings

    def count_before(self, round_index: int) -> int:
        """How many of `events` act before this round."""
        return bisect_left(self.events, round_index, key=_round)

    def down(self, round_index: int) -> Iterator[Switch]:
        for switch, events in self._switches.copy().items():
            if (event := _newest(events, round_index)) and event.state == "down":
                yield switch

    def moves(self, round_index: int) -> Iterator[tuple[int, Event]]:
        """Each UE that has been moved by this round, with its newest move."""
        for ue, events in self._moves.copy().items():
            if move := _newest(events, round_index):
                yield ue, move

    def height_m(self, ue: int, round_index: int) -> float | None:
        """The height that a move has last given this UE. A move without a height keeps it."""
        move = _newest(self._lifts.get(ue, []), round_index)
        return move.position_m[2] if move and move.position_m else None

    @property
    def one_of_each_kind(self) -> list[Event]:
        """An event for each kind that the script has: a `set`, a move, and each way to switch an AP, a UE or a link."""
        return list(self._kinds.values())

    def has_the_kind_of(self, event: Event) -> bool:
        return _kind(event) in self._kinds

    def prepare(self, event: Event) -> Addition:
        """Checks a live event, and changes nothing. Raises `InputError` if it, or a later one, would be invalid."""
        if len(self.events) >= limits.EVENTS:
            raise InputError(f"a run takes at most {limits.EVENTS:,} events")
        count = _count_until(self._stages, event.round)
        before = self._stages[count - 1]
        try:
            parse_scenario(dict(before.settings) | {"events": [event]}, context=STORED)
        except InputError as error:
            raise _of_the_event(error) from None
        if not event.set:
            return Addition(event, [])
        later = [(stage.round, stage.values) for stage in self._stages[count:]]
        try:
            stages = _staged(before, [(event.round, event.set), *later])
            later_events = self.events[self.count_before(event.round + 1) :]
            if stages[1].settings.fronthaul is not before.settings.fronthaul and any(
                each.link for each in later_events
            ):
                # In another tree, their links may be gone.
                parse_scenario(dict(self.scenario) | {"events": [*self.scenario.events, event]}, context=STORED)
            return Addition(event, stages)
        except InputError as error:
            if error.problems[0]["key"] == "events":
                raise
            raise InputError(f"a later event of the scenario would then be wrong: {error}", error.problems) from None

    def add(self, addition: Addition) -> None:
        """Adds the event that `prepare` has just checked."""
        event = addition.event
        if addition.stages:
            self._stages[_count_until(self._stages, event.round) :] = addition.stages[1:]
        if self.scenario is self._stages[0].settings:
            # The caller's scenario stays as it is.
            self.scenario = self.snapshot()
        self.scenario.events.append(event)
        self._index(event)

    def snapshot(self) -> Scenario:
        """The scenario with the events so far. Unlike `scenario`, it gains no later ones."""
        return self.scenario.model_copy(update={"events": list(self.scenario.events)})

    def _index(self, event: Event) -> None:
        """Files the event in each list that concerns it, behind all others of its round."""
        lists = [self.events]
        if event.ap is not None:
            lists.append(self._switches[event.target, event.ap])
        elif event.link is not None:
            # An AP's link is that AP's fronthaul, by whichever name an event calls it.
            ap = ap_index(event.link)
            lists.append(self._switches[("link", event.link) if ap is None else ("fronthaul", ap)])
        elif event.ue is not None and event.position_m:
            lists.append(self._moves[event.ue])
            if len(event.position_m) == 3:
                lists.append(self._lifts[event.ue])
        elif event.ue is not None:
            lists.append(self._switches["ue", event.ue])
        for events in lists:
            insort(events, event, key=_round)
        self._kinds[_kind(event)] = event


def _staged(first: Stage, settings: list[tuple[int, dict[str, Any]]]) -> list[Stage]:
    """`first`, and a stage for each event's round and values. The copies are counted before any is made."""
    stages = [first]
    if settings:
        copied = first.copies or Copies.before_any_event(dict(first.settings))
        _, *copies = accumulate((values for _, values in settings), Copies.after, initial=copied)
        for (round_index, values), so_far in zip(settings, copies, strict=True):
            stages.append(Stage(round_index, stages[-1].settings.with_settings(values), values, so_far))
    return stages


def _kind(event: Event) -> tuple[object, ...]:
    return event.ap is None, event.link is None, event.target, event.state, event.position_m is None


def _count_until(timed: Sequence[Event | Stage], round_index: int) -> int:
    return bisect_right(timed, round_index, key=_round)


def _newest(events: list[Event], round_index: int) -> Event | None:
    count = _count_until(events, round_index)
    return events[count - 1] if count else None


def _of_the_event(error: InputError) -> InputError:
    problems: list[Any] = [each | {"key": each["key"].removeprefix("events[0].")} for each in error.problems]
    return InputError(str(error).replace("events[0].", ""), problems)
