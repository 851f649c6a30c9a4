"""The rules of a UE host for powers."""

from cfemu.testing.check.data.ue import GRANTED, granted, require_data
from cfemu.testing.check.dialogue import Dialogue, require_same_rows, table
from cfemu.testing.check.power import Command, commands
from cfemu.testing.check.sessions import Rules
from cfemu.testing.check.ue import EPOCH, open_sessions, same_pilots, signals
from cfemu_shared.protocol.power import PowerCommands

# A float32 does not hold the first share. UE 12 has no grant, and UE 13 gets no command.
_FIRST: list[Command] = [(0, 10, 0, 1 / 3), (0, 11, 0, 0), (3, 12, 0, 0.5)]
REQUEST = commands(EPOCH, 0, *_FIRST)


def _command(dialogue: Dialogue, round_index: int, rows: list[Command], after: str, epoch: int = EPOCH) -> None:
    answers = dialogue.ask(PowerCommands, "/powers", commands(epoch, round_index, *rows))
    require_same_rows(f"after {after}, the table of powers", *answers)


def _refusals(dialogue: Dialogue) -> None:
    open_sessions(dialogue)
    theirs = dialogue.theirs
    theirs.tell("POST", "/signals", signals(2))
    theirs.refuses(401, "commands with a wrong token", "/powers", REQUEST | {"round": 2}, token="wrong")
    theirs.refuses(409, "commands of an earlier round", "/powers", REQUEST)
    theirs.refuses(422, "a share above 1", "/powers", commands(EPOCH, 2, (0, 10, 2, 1.5)))
    theirs.refuses(422, "a share below 0", "/powers", commands(EPOCH, 2, (0, 10, 2, -0.5)))
    theirs.refuses(422, "a command for a UE of another host", "/powers", commands(EPOCH, 2, (0, 9, 2, 0.5)))


def _answers(dialogue: Dialogue) -> None:
    open_sessions(dialogue)
    _command(dialogue, 0, _FIRST, "the first commands")
    _command(dialogue, 2, [(0, 11, 1, 0.1), (0, 11, 2, 0.2)], "two commands for one UE, and none for the others")


def _late_commands(dialogue: Dialogue) -> None:
    open_sessions(dialogue)
    _command(dialogue, 5, [(0, 10, 5, 0.5), (0, 10, 3, 0.3), (1, 11, 4, 0.4)], "commands out of order")
    _command(dialogue, 6, [(2, 10, 4, 0.4), (0, 11, 6, 0.6)], "an older and a newer command of other APs")


def _new_drops(dialogue: Dialogue) -> None:
    open_sessions(dialogue, keep_grants=False)
    _command(dialogue, 1, [(0, 10, 1, 0.1)], "a first command")
    _command(dialogue, 1, [(1, 10, 0, 0.5)], "an older command in the same round")
    _command(dialogue, 2, [(1, 10, 0, 0.5)], "that older command in a new drop")


def _resuming(dialogue: Dialogue) -> None:
    open_sessions(dialogue)
    _command(dialogue, 5, [(0, 11, 5, 0.5)], "a first command")
    open_sessions(dialogue, epoch=EPOCH + 1, powers=table("ap ue seq share", (2, 10, 3, 0.3)))
    _command(dialogue, 4, [(0, 10, 2, 0.2), (0, 11, 2, 0.2)], "an opening with earlier powers", EPOCH + 1)


def _pilots(dialogue: Dialogue) -> None:
    open_sessions(dialogue)
    for session in dialogue.both:
        session.tell("POST", "/signals", signals(0))
        session.tell("POST", "/powers", REQUEST)
    same_pilots(dialogue, 0, [0, 1, 2])


def _data(dialogue: Dialogue) -> None:
    shape, shares = granted(dialogue), {ue: share for _, ue, _, share in _FIRST}
    dialogue.theirs.tell("POST", "/powers", REQUEST)
    require_data(dialogue, shape, GRANTED, shares)
    # UE 10 loses all its grants and gets another, and UE 12 gets its first.
    dialogue.theirs.tell("POST", "/signals", signals(1, [(0, 10, -1, 0, 1), (1, 10, -1, 0, 1)]))
    dialogue.theirs.tell("POST", "/signals", signals(2, [(2, 10, 4, 2, 2), (3, 12, 0, 3, 2)]))
    require_data(dialogue, shape, [10, 11, 12, 13], shares, round=2)


RULES: Rules = {
    "powers: wrong commands are refused": _refusals,
    "powers: the answer has a row for each UE of the commands": _answers,
    "powers: the highest seq holds, from whichever AP": _late_commands,
    "powers: a new drop starts with no command": _new_drops,
    "powers: a session resumes from those of its opening": _resuming,
    "powers: pilots keep their full power": _pilots,
}
RULES_WITH_DATA: Rules = {"powers: data are scaled by the root of the share": _data}
