"""The rules of an AP host for powers. Their rounds begin at 1, so that a command of seq 0 undoes none of them."""

from functools import partial

from cfemu.deployment.client import Json
from cfemu.testing.check import ap
from cfemu.testing.check.ap import CHANGED, EPOCH, PEER_NODES, allocations, open_sessions, with_powers
from cfemu.testing.check.data.ap import formats
from cfemu.testing.check.data.scene import Scene
from cfemu.testing.check.dialogue import Dialogue, DifferenceError, Session, require_same_rows
from cfemu.testing.check.power import commands
from cfemu.testing.check.sessions import Rules
from cfemu_shared.protocol.ap import ApState, Views
from cfemu_shared.protocol.power import LinkPowers, PowerCommands

_SHARES = {0: 1 / 3, 1: 0.04, 2: 0.7, 4: 0.5, 5: 1}
_OTHER_SHARES = _SHARES | {0: 0, 5: 0.125}
_FIRST = with_powers(allocations(1), _SHARES)
_SECOND = with_powers(allocations(2, CHANGED), _OTHER_SHARES, bits=32)
_DELTA: Json = {"signalling": "delta"}
# The plan is far from what the APs hold. Each AP takes a strong UE of the other for all but silent.
_SCENE = Scene(shares={0: 0.25, 1: 0.04, 4: 0.5, 5: 0.3}, planned=(1e-7, 1, 1, 1, 0, 1))


def has_the_part(hosts: Dialogue) -> bool:
    """Whether the host has the part for powers: one without ignores them, like any field that it does not know."""
    with hosts.anew() as dialogue:
        answers_without_powers = False
        try:
            open_sessions(dialogue)
            dialogue.theirs.ask(Views, "/allocations", allocations(0))
            answers_without_powers = True
            views = dialogue.theirs.ask(Views, "/allocations", _FIRST)
        except DifferenceError:
            return answers_without_powers
        return bool(views.powers or views.ue_powers or views.tally.powers_sent)


def _held_by_the_ues(dialogue: Dialogue, session: Session, message: Json) -> PowerCommands:
    """A UE host tells of its powers only in answer to commands, so each UE gets one of seq 0."""
    held = []
    for peer, nodes in zip(dialogue.peers(session), PEER_NODES, strict=True):
        rows = [(0, nodes["first"] + index, 0, 1) for index in range(nodes["count"])]
        held.append(peer.ask(PowerCommands, "/powers", commands(message["epoch"], message["round"], *rows)))
    told = PowerCommands.concat(held)
    return told[told.seq > 0]


def _allocate(dialogue: Dialogue, message: Json) -> None:
    theirs, ours = ap.allocate(dialogue, message)
    when, no_powers, no_commands = f"in round {message['round']},", LinkPowers.empty(), PowerCommands.empty()
    held = (_held_by_the_ues(dialogue, session, message) for session in dialogue.both)
    require_same_rows(f"{when} what the UEs have been told of their powers", *held)
    require_same_rows(f"{when} `ue_powers`", theirs.ue_powers or no_commands, ours.ue_powers or no_commands)
    require_same_rows(f"{when} `powers`", theirs.powers or no_powers, ours.powers or no_powers)
    ap.require_sorted("powers", theirs.powers or no_powers)


def _rounds(dialogue: Dialogue, *, messages: list[Json], settings: Json | None = None) -> None:
    open_sessions(dialogue, **settings or {})
    for message in messages:
        _allocate(dialogue, message)


def _refusals(dialogue: Dialogue) -> None:
    open_sessions(dialogue)
    theirs = dialogue.theirs
    theirs.refuses(422, "a share above 1", "/allocations", with_powers(allocations(1), {0: 1.5}))
    theirs.refuses(
        422, "a power without its link", "/allocations", allocations(1, CHANGED) | {"powers": _FIRST["powers"]}
    )


def _newer_command(dialogue: Dialogue) -> None:
    open_sessions(dialogue)
    _allocate(dialogue, with_powers(allocations(1, after_ms=6), _SHARES))
    # Before the late commands are passed on, an AP of another host gives UE 0 a newer one.
    for session in dialogue.both:
        dialogue.peers(session)[0].tell("POST", "/powers", commands(EPOCH, 2, (0, 0, 2, 0.9)))
    _allocate(dialogue, allocations(2, []))


def _resuming(dialogue: Dialogue) -> None:
    # At the end of the first round, commands are in flight and wait for a retry.
    opening = open_sessions(dialogue, signalling="delta", delay_ms=40, timeout_ms=70, retries=1)
    _allocate(dialogue, with_powers(allocations(1, after_ms=50), _SHARES))
    theirs, ours = dialogue.ask(ApState, "/state")
    for name in ("powers", "powers_told", "powers_under_way"):
        require_same_rows(f"`{name}` of the state", getattr(theirs, name), getattr(ours, name))
    ap.swap_states(dialogue, opening)
    for message in (allocations(2, []), with_powers(allocations(3), _OTHER_SHARES), allocations(4, [])):
        _allocate(dialogue, message | {"epoch": EPOCH + 1})


RULES: Rules = {
    "powers: wrong ones are refused": _refusals,
    "powers: the link that tells sends a command, with its bits": partial(_rounds, messages=[_FIRST, _SECOND]),
    "powers: the APs hold those of their newest allocation": partial(
        _rounds, messages=[with_powers(allocations(1), {}, downlink=0.25), allocations(2, []), allocations(3)]
    ),
    "powers: delta signalling": partial(
        _rounds,
        # In round 3 no link tells UE 1, so that in round 4 its AP is new to the task.
        messages=[_FIRST, _SECOND, with_powers(allocations(3), {0: 0}), with_powers(allocations(4), _OTHER_SHARES)],
        settings=_DELTA,
    ),
    "powers: commands queue behind the grants": partial(
        _rounds, messages=[_FIRST, _SECOND, allocations(3, [])], settings={"delay_ms": 1, "rate_mbps": 0.05}
    ),
    "powers: an unacknowledged command is retried, and sent again at the next update": partial(
        _rounds,
        messages=[_FIRST | {"muted": [3]}, with_powers(allocations(2), _SHARES)],
        settings=_DELTA | {"retries": 2, "timeout_ms": 1},
    ),
    "powers: an allocation after the deadline leaves the old ones": partial(
        _rounds, messages=[_FIRST, with_powers(allocations(2, after_ms=6), _OTHER_SHARES), allocations(3, [])]
    ),
    "powers: `ue_powers` is what the UE hosts answer": _newer_command,
    "powers: a new drop starts with none": partial(
        _rounds,
        messages=[_FIRST, allocations(2, []), with_powers(allocations(3), _SHARES)],
        settings=_DELTA | {"keep_grants": False},
    ),
    "powers: a session resumes from a state": _resuming,
}
RULES_WITH_DATA: Rules = {
    "powers: the data are those that the UEs send": partial(formats, changes=[{"split": "7.2"}], scenes=(_SCENE,)),
    "powers: local combiners are formed for the believed ones": partial(
        formats,
        changes=[{"split": "local", "processing": name} for name in ("mr", "lp-mmse", "l-mmse")],
        scenes=(_SCENE,),
    ),
}
