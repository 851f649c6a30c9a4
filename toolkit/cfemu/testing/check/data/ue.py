"""The rules of a UE host for data."""

from functools import partial

import numpy as np

from cfemu.deployment.client import Json
from cfemu.testing.check.data.symbols import BITS_PER_AXIS, data_samples
from cfemu.testing.check.dialogue import Dialogue, DifferenceError
from cfemu.testing.check.sessions import Rules, waveform
from cfemu.testing.check.ue import EPOCH, SAMPLE_TOLERANCE, open_sessions, signals
from cfemu_shared.errors import InputError
from cfemu_shared.protocol.iq import Pilots

REQUEST: Json = {"epoch": EPOCH, "round": 0, "seed": 1, "symbols": 3, "modulation": "qpsk"}

# The UEs of the first grants.
GRANTED = [10, 11, 13]
# A float64 does not hold it, as a careless reader of JSON would need.
_LARGE_SEED = 2**63 - 3


def require_data(
    dialogue: Dialogue, shape: Json, ues: list[int], shares: dict[int, float] | None = None, **changes: object
) -> None:
    """Checks that just these UEs send data, at full power unless they hold one of the `shares` of it."""
    request = REQUEST | changes
    try:
        sent = Pilots.merge([Pilots.from_bytes(dialogue.theirs.tell("POST", "/data", request))])
    except InputError as error:
        raise DifferenceError(str(error)) from None
    got, wanted = list(zip(sent.slot.tolist(), sent.ue.tolist(), strict=True)), [(0, ue) for ue in ues]
    if got != wanted:
        raise DifferenceError(f"in round {request['round']}, the rows (slot, UE) must be {wanted}, not {got}")
    length = request["symbols"] * (shape["subcarriers"] + shape["cyclic_prefix"])
    if sent.samples.shape[1] != length:
        raise DifferenceError(f"a row must have {length} samples, not {sent.samples.shape[1]}")
    for ue, theirs in zip(ues, sent.samples, strict=True):
        expected = np.sqrt((shares or {}).get(ue, 1)) * data_samples(ue, request, shape)
        for sample in np.flatnonzero(np.abs(theirs - expected) > SAMPLE_TOLERANCE)[:1]:
            raise DifferenceError(
                f"for {request}, sample {sample} of UE {ue} must be {expected[sample]:.6f}, not {theirs[sample]:.6f}"
            )


def granted(dialogue: Dialogue, **changes: object) -> Json:
    """Opens the sessions, gives the UEs their first grants, and returns the waveform."""
    opening = open_sessions(dialogue, **changes)
    dialogue.theirs.tell("POST", "/signals", signals(0))
    return dict(opening["waveform"])


def _samples(dialogue: Dialogue, *, requests: list[Json]) -> None:
    """Checks the data samples, in which nothing of the pilots' waveform but N and N_cp may show."""
    shape = granted(dialogue, waveform=waveform("comb", subcarriers=27, symbols=2, boost=True))
    for changes in requests:
        require_data(dialogue, shape, GRANTED, **changes)


def _releases(dialogue: Dialogue) -> None:
    shape = granted(dialogue)
    # UE 10 keeps its other grant.
    dialogue.theirs.tell("POST", "/signals", signals(1, [(0, 10, -1, 0, 1), (0, 11, -1, 0, 1)]))
    require_data(dialogue, shape, [10, 13], round=1)


def _new_drop(dialogue: Dialogue) -> None:
    require_data(dialogue, granted(dialogue, keep_grants=False), [], round=1)


def _refusals(dialogue: Dialogue) -> None:
    open_sessions(dialogue)
    theirs = dialogue.theirs
    theirs.tell("POST", "/signals", signals(2))
    theirs.refuses(401, "a request with a wrong token", "/data", REQUEST | {"round": 2}, token="wrong")
    theirs.refuses(409, "a request of an earlier round", "/data", REQUEST)
    theirs.refuses(422, "an unknown modulation", "/data", REQUEST | {"round": 2, "modulation": "8psk"})


RULES: Rules = {
    "data: wrong requests are refused": _refusals,
    "data: every modulation": partial(_samples, requests=[{"modulation": name} for name in BITS_PER_AXIS]),
    "data: the bits follow seed, round and UE": partial(
        _samples, requests=[{"round": 17}, {"round": 17}, {"round": 17, "seed": _LARGE_SEED, "symbols": 1}]
    ),
    "data: a UE sends while it holds a grant": _releases,
    "data: nobody sends in a new drop": _new_drop,
}
