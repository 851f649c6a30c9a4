"""The rules of a UE host for the downlink."""

import numpy as np

from cfemu.deployment.client import Json
from cfemu.testing.check.data.ue import GRANTED, granted
from cfemu.testing.check.dialogue import Dialogue, DifferenceError
from cfemu.testing.check.downlink import as_samples, gaussian, in_base64, require_near
from cfemu.testing.check.sessions import Rules, waveform
from cfemu.testing.check.ue import EPOCH, SAMPLE_TOLERANCE, open_sessions, signals
from cfemu_shared.arrays import Complexes
from cfemu_shared.protocol.downlink import SoftSymbols

_SYMBOLS = 3
_ALL = [10, 11, 12, 13]


def _message(round_index: int, ues: list[int], shape: Json) -> tuple[Json, Complexes]:
    """The message, and its samples (UEs, symbols, N + N_cp). As with noise, no prefix equals its symbol's end."""
    received = gaussian(len(ues), _SYMBOLS, shape["subcarriers"] + shape["cyclic_prefix"])
    samples = in_base64(received.astype("<c8").tobytes())
    return {"epoch": EPOCH, "round": round_index, "symbols": _SYMBOLS, "ue": ues, "samples": samples}, received


REQUEST, _ = _message(0, _ALL, waveform())


def _require_soft(dialogue: Dialogue, shape: Json, round_index: int, named: list[int], listeners: list[int]) -> None:
    """Checks that of the UEs that are `named` just the `listeners` answer, each with the FFT of its own samples."""
    message, received = _message(round_index, named, shape)
    answer = dialogue.theirs.ask(SoftSymbols, "/downlink", message)
    if (got := answer.ue.tolist()) != listeners:
        raise DifferenceError(f"in round {round_index}, for the UEs {named}, `ue` must be {listeners}, not {got}")
    wanted = np.fft.fft(received[np.isin(named, listeners), :, shape["cyclic_prefix"] :], norm="ortho")
    for ue, theirs, own in zip(listeners, as_samples("soft", answer.soft, "<c8", wanted.shape), wanted, strict=True):
        require_near(f"in `soft` of UE {ue} (symbols, N)", theirs, own, SAMPLE_TOLERANCE)


def _refusals(dialogue: Dialogue) -> None:
    open_sessions(dialogue)
    theirs, current = dialogue.theirs, REQUEST | {"round": 2}
    theirs.tell("POST", "/signals", signals(2))
    theirs.refuses(401, "samples with a wrong token", "/downlink", current, token="wrong")
    theirs.refuses(409, "samples of an earlier round", "/downlink", REQUEST)
    theirs.refuses(422, "too few samples", "/downlink", current | {"symbols": _SYMBOLS + 1})
    theirs.refuses(422, "samples for a UE of another host", "/downlink", current | {"ue": [9, *_ALL[1:]]})


def _soft_symbols(dialogue: Dialogue) -> None:
    """Nothing of the pilots' waveform but N and N_cp may show."""
    shape = granted(dialogue, waveform=waveform("comb", subcarriers=27, symbols=2, boost=True))
    _require_soft(dialogue, shape, 0, GRANTED, GRANTED)


def _listeners(dialogue: Dialogue) -> None:
    shape = granted(dialogue)
    _require_soft(dialogue, shape, 0, _ALL, GRANTED)
    # UE 10 keeps its other grant.
    dialogue.theirs.tell("POST", "/signals", signals(1, [(0, 10, -1, 0, 1), (0, 11, -1, 0, 1)]))
    _require_soft(dialogue, shape, 1, _ALL, [10, 13])


def _ues_down(dialogue: Dialogue) -> None:
    shape = granted(dialogue)
    _require_soft(dialogue, shape, 0, [11, 13], [11, 13])
    _require_soft(dialogue, shape, 1, [], [])


def _new_drop(dialogue: Dialogue) -> None:
    _require_soft(dialogue, granted(dialogue, keep_grants=False), 1, _ALL, [])


RULES: Rules = {
    "downlink: wrong requests are refused": _refusals,
    "downlink: the soft symbols are the subcarriers": _soft_symbols,
    "downlink: a UE listens while it holds a grant": _listeners,
    "downlink: only the UEs that are named answer": _ues_down,
    "downlink: nobody listens in a new drop": _new_drop,
}
