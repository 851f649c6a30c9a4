"""Warnings about UEs of `mobility.trace` in the rounds before their first row and after their last."""

from collections.abc import Iterator

import numpy as np

from cfemu_shared.arrays import Bools
from cfemu_shared.scenario import Event, Scenario
from cfemu_shared.scenario.script import Script
from cfemu_shared.world.presence import Presence

_KEY = "mobility.outside_trace"
_MOST_NAMED = 5


def trace_warnings(script: Script) -> Iterator[str]:
    scenario = script.scenario
    if scenario.mobility is None or scenario.mobility.trace is None:
        return
    presence = Presence.of(scenario)
    if presence.absent(0, scenario.rounds).any():
        yield from _served_outside(script, presence)
        yield from _kept_down(script, presence)


def revised_trace_warnings(warnings: list[str], script: Script, event: Event) -> list[str]:
    """A run's `warnings`, with those on its trace made anew if a live `event` sets `outside_trace`."""
    if _KEY not in (event.set or ()):
        return warnings
    with_event = Script(script.scenario.model_copy(update={"events": [*script.scenario.events, event]}))
    return [*(text for text in warnings if f'{_KEY} = "down"' not in text), *trace_warnings(with_event)]


def _served_outside(script: Script, presence: Presence) -> Iterator[str]:
    scenario, served = script.scenario, _up_outside_their_rows(script, presence)
    # One row at the start is how a trace places a UE that never moves.
    if not (served & ~_only_placed(scenario)).any():
        return
    end = presence.last_round[np.isfinite(presence.last_round)].max(initial=-1)
    if end >= 0 and not (served & presence.absent(0, int(min(end + 1, scenario.rounds)))).any():
        yield (
            f"the run outlasts mobility.trace: after round {end:.0f}, {_named(scenario, served)} will stand still and "
            f'be served. End the run there with rounds = {end + 1:.0f}, or set {_KEY} = "down"'
        )
    else:
        yield (
            f"in rounds before their first row of mobility.trace or after their last, {_named(scenario, served)} will "
            f'stand still and be served. Set {_KEY} = "down" to have UEs down outside their rows'
        )


def _kept_down(script: Script, presence: Presence) -> Iterator[str]:
    """Warns where `outside_trace = "down"` overrides an event, or keeps all UEs down for the whole run."""
    scenario = script.scenario
    if not _is_down_outside(script, 0) and not any(_KEY in (event.set or ()) for event in script.events):
        return
    in_vain = np.zeros(scenario.network.ues, bool)
    for event in script.events:
        if event.ue is not None and event.state == "up" and event.round < scenario.rounds:
            is_within = presence.first_round[event.ue] <= event.round <= presence.last_round[event.ue]
            in_vain[event.ue] |= not is_within and _is_down_outside(script, event.round)
    if in_vain.any():
        yield (
            f"an event switches on {_named(scenario, in_vain)} in a round outside the rows of mobility.trace, "
            f'where {_KEY} = "down" keeps a UE down. Add a row for that time'
        )
    never = np.maximum(presence.first_round, 0) > np.minimum(presence.last_round, scenario.rounds - 1)
    if never.all() and _is_down_outside(script, 0):
        yield (
            f'no round starts within the rows of any UE, so {_KEY} = "down" has them all down. '
            "The times of mobility.trace count from the start of the run: shift them, or raise rounds"
        )


def _up_outside_their_rows(script: Script, presence: Presence) -> Bools:
    """For each UE, whether it is up in some round outside its rows. An event may have taken it down there."""
    rounds = script.scenario.rounds
    found, is_up = np.zeros(len(presence.first_round), bool), np.ones(len(presence.first_round), bool)
    start = 0
    for event in script.events:
        if event.round >= rounds:
            break
        if event.round > start and not _is_down_outside(script, start):
            found |= is_up & presence.absent(start, event.round)
        start = event.round
        if event.ue is not None and event.state:
            is_up[event.ue] = event.state == "up"
    return found if _is_down_outside(script, start) else found | (is_up & presence.absent(start, rounds))


def _is_down_outside(script: Script, round_index: int) -> bool:
    mobility = script.settings(round_index).mobility
    return mobility is not None and mobility.outside_trace == "down"


def _only_placed(scenario: Scenario) -> Bools:
    """For each UE, whether it has no row but one at time 0."""
    rows = scenario.mobility.trace or [] if scenario.mobility else []
    return ~np.isin(np.arange(scenario.network.ues), list({row[1] for row in rows if row[0] != 0}))


def _named(scenario: Scenario, chosen: Bools) -> str:
    """The chosen UEs in words, such as "UE 3", or "UEs van, bike, tram, bus, taxi and 7 more"."""
    ues, names = np.flatnonzero(chosen), scenario.network.ue_names
    listed = ", ".join(names[ue] if names else str(ue) for ue in ues[:_MOST_NAMED])
    more = f" and {len(ues) - _MOST_NAMED:,} more" if len(ues) > _MOST_NAMED else ""
    return f"{'UE' if len(ues) == 1 else 'UEs'} {listed}{more}"
