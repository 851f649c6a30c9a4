"""The rules of a UE host."""

from functools import partial

import numpy as np

from cfemu.deployment.client import Json
from cfemu.testing.check.dialogue import Dialogue, DifferenceError, require_same_rows, table
from cfemu.testing.check.sessions import Rules, session_rules, waveform
from cfemu_shared.errors import InputError
from cfemu_shared.protocol.iq import Pilots
from cfemu_shared.protocol.links import DatedGrants, Grants

# Well above the rounding of float32, for samples of about 1.
SAMPLE_TOLERANCE = 1e-5

EPOCH = 1
_NODES = {"first": 10, "count": 4}
_ALL_APS = {"first": 0, "count": 4}
# The columns are ap, ue, offset, slot and seq.
_Row = tuple[int, int, int, int, int]
_GRANTS: list[_Row] = [(0, 10, 0, 0, 0), (0, 11, 1, 0, 0), (1, 10, 3, 1, 0), (2, 13, 2, 2, 0)]


def open_sessions(dialogue: Dialogue, **changes: object) -> Json:
    opening = {"epoch": EPOCH, "nodes": _NODES, "waveform": waveform(), "keep_grants": True, "state": None} | changes
    for session in dialogue.both:
        session.tell("PUT", "", opening)
    return opening


def signals(round_index: int, rows: list[_Row] = _GRANTS) -> Json:
    return {"epoch": EPOCH, "round": round_index, "aps": _ALL_APS, "messages": table("ap ue offset slot seq", *rows)}


def _signal(dialogue: Dialogue, round_index: int, rows: list[_Row], after: str, **changes: object) -> None:
    answers = dialogue.ask(Grants, "/signals", signals(round_index, rows) | changes)
    require_same_rows(f"after {after}, the table of grants", *answers)


def same_pilots(dialogue: Dialogue, round_index: int, slots: list[int], epoch: int = EPOCH) -> None:
    request = {"epoch": epoch, "round": round_index, "slots": slots}
    try:
        theirs, ours = (Pilots.merge([Pilots.from_bytes(s.tell("POST", "/pilots", request))]) for s in dialogue.both)
    except InputError as error:
        raise DifferenceError(str(error)) from None
    got, wanted = (list(zip(pilots.slot.tolist(), pilots.ue.tolist(), strict=True)) for pilots in (theirs, ours))
    if got != wanted:
        raise DifferenceError(f"for the slots {slots}, the rows (slot, UE) must be {wanted}, not {got}")
    if theirs.samples.shape != ours.samples.shape:
        raise DifferenceError(f"a row must have {ours.samples.shape[1]} samples, not {theirs.samples.shape[1]}")
    for row, sample in np.argwhere(np.abs(theirs.samples - ours.samples) > SAMPLE_TOLERANCE)[:1]:
        raise DifferenceError(
            f"sample {sample} of UE {ours.ue[row]} in slot {ours.slot[row]} must be "
            f"{ours.samples[row, sample]:.6f}, not {theirs.samples[row, sample]:.6f}"
        )


def _grants(dialogue: Dialogue) -> None:
    open_sessions(dialogue)
    _signal(dialogue, 0, _GRANTS, "the first grants")
    _signal(dialogue, 0, [], "a call of AP 1 alone", aps={"first": 1, "count": 1})
    _signal(dialogue, 1, [(0, 10, 7, 3, 1), (1, 10, -1, 0, 1)], "a new offset and a release")
    same_pilots(dialogue, 1, [0, 1, 3])


def _late_messages(dialogue: Dialogue) -> None:
    open_sessions(dialogue)
    _signal(dialogue, 5, [(0, 10, 4, 0, 5), (0, 10, 9, 0, 3), (0, 11, -1, 0, 5)], "messages out of order")
    _signal(dialogue, 6, [(0, 10, -1, 0, 4), (0, 11, 2, 0, 4)], "messages of a lower seq")


def _new_drops(dialogue: Dialogue) -> None:
    open_sessions(dialogue, keep_grants=False)
    _signal(dialogue, 0, _GRANTS[:2], "the first grants")
    _signal(dialogue, 0, _GRANTS[2:], "more grants of the same round")
    _signal(dialogue, 1, [(3, 12, 5, 3, 1)], "the first message of a new drop")
    same_pilots(dialogue, 2, [0, 3])


def _resuming(dialogue: Dialogue) -> None:
    open_sessions(dialogue)
    _signal(dialogue, 4, [*_GRANTS, (3, 12, -1, 0, 4)], "grants and a release")
    theirs, ours = dialogue.ask(DatedGrants, "/state")
    require_same_rows("the state", theirs, ours)
    _signal(dialogue, 5, [(3, 11, 6, 3, 5)], "one more grant")
    open_sessions(dialogue, epoch=EPOCH + 1, state=ours.model_dump(mode="json"))
    _signal(dialogue, 4, [(3, 12, 1, 3, 2)], "an opening with an earlier state", epoch=EPOCH + 1)


def _pilots(dialogue: Dialogue, *, waveforms: list[Json], rows: list[_Row] = _GRANTS) -> None:
    for epoch, shape in enumerate(waveforms, EPOCH):
        open_sessions(dialogue, epoch=epoch, waveform=shape)
        _signal(dialogue, 0, rows, "the first grants", epoch=epoch)
        try:
            for slots in ([0, 1, 2], [1], [9]):
                same_pilots(dialogue, 0, slots, epoch)
        except DifferenceError as difference:
            raise DifferenceError(f"with the waveform {shape}, {difference}") from None


RULES: Rules = session_rules(open_sessions, "/signals", signals) | {
    "grants and releases are applied": _grants,
    "a lower seq never undoes a higher": _late_messages,
    "a new drop starts with no grants": _new_drops,
    "a session resumes from a state": _resuming,
    "shifted pilots": partial(_pilots, waveforms=[waveform(), waveform(subcarriers=27, symbols=2, boost=True)]),
    "comb pilots": partial(_pilots, waveforms=[waveform("comb"), waveform("comb", 35), waveform("comb", boost=True)]),
    "pool pilots": partial(_pilots, waveforms=[waveform("pool")], rows=[(0, 10, 3, 0, 0), (0, 11, 6, 1, 0)]),
    "in one slot, equal pilots go out once and others add up": partial(
        _pilots, waveforms=[waveform()], rows=[(0, 10, 2, 1, 0), (1, 10, 2, 1, 0), (0, 11, 8, 1, 0), (1, 11, 5, 1, 0)]
    ),
}
