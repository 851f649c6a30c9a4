"""The rules of an AP host for data. None depends on a random draw, so a host may use any generator."""

from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
from scipy.special import j0

from cfemu.deployment.client import Json
from cfemu.testing.check.ap import EPOCH, NODES
from cfemu.testing.check.data.hearing import Hearing, in_symbols, on_subcarriers
from cfemu.testing.check.data.scene import FORMAT, ON_COMBS, SHIFTED, SLOTS, Scene
from cfemu.testing.check.data.splits import require_uplink
from cfemu.testing.check.data.symbols import data_samples
from cfemu.testing.check.dialogue import Dialogue, DifferenceError, table
from cfemu.testing.check.sessions import Rules, waveform
from cfemu_shared.arrays import Complexes

_SCENE = Scene()
REQUEST = _SCENE.phase(FORMAT)

# The mean is over 7,000 values or more, so this is eight standard deviations.
_NOISE_TOLERANCE, _NOISY_SYMBOLS = 0.1, 48
# Each correlation is over 896 taps, so this is six standard deviations.
CORRELATION_TOLERANCE, _AGEING_ANTENNAS = 0.15, 64
# J₀ falls to 0.5 from the pilot to the first symbol, and to −0.4 by the last. No first-order process does that.
PHASE_PER_SYMBOL_RAD, _AGEING_TRAINING_SYMBOLS, AGEING_SYMBOLS = 0.19, 8, 13
AGEING_UE = 4


def _sent(scene: Scene, opening: Json, form: Json) -> dict[int, Complexes]:
    request = form | {"seed": opening["seed"], "round": 0}
    return {ue: np.sqrt(scene.shares.get(ue, 1)) * data_samples(ue, request, scene.shape) for ue in scene.ues}


def _subcarriers(content: bytes, scene: Scene, rows: int) -> Complexes:
    """The subcarriers in a part of split 7.2 without a quantiser. Shape (APs, rows, antennas, N)."""
    shape = (len(scene.aps), rows, scene.antennas, scene.shape["subcarriers"])
    if len(content) != (size := 8 * np.prod(shape)):
        raise DifferenceError(f"a part of {rows} rows for each AP must have {size} bytes, not {len(content)}")
    return np.frombuffer(content, "<c8").astype(complex).reshape(shape)


def formats(dialogue: Dialogue, *, changes: list[Json], scenes: tuple[Scene, ...] = (_SCENE,)) -> None:
    """Checks the uplink frame of each scene, for each of these changes to the format."""
    for scene in scenes:
        for change in changes:
            # The protocol has one `/data` in a round.
            with dialogue.anew() as own:
                form, opening = FORMAT | change, scene.signal(own)
                try:
                    iq = scene.train(own)
                    require_uplink(scene.carry(own, form), form, scene, iq, _sent(scene, opening, form))
                except DifferenceError as difference:
                    raise DifferenceError(f"with {change} and {scene.shape['pilot']} pilots, {difference}") from None


def _refusals(dialogue: Dialogue) -> None:
    theirs = dialogue.theirs
    _SCENE.signal(dialogue)
    theirs.refuses(409, "data before the training", "/data", REQUEST)
    _SCENE.train(dialogue)
    theirs.refuses(401, "data with a wrong token", "/data", REQUEST, token="wrong")
    theirs.refuses(409, "data of a later round", "/data", REQUEST | {"round": 1})
    theirs.refuses(422, "an unknown split", "/data", REQUEST | {"format": FORMAT | {"split": "6"}})


def _silent_ue(dialogue: Dialogue) -> None:
    sent = _sent(_SCENE, _SCENE.signal(dialogue), FORMAT)
    iq = _SCENE.train(dialogue)
    # Behind the AP's back, UE 0 loses its grant.
    released = {"epoch": EPOCH, "round": 0, "aps": NODES, "messages": table("ap ue offset slot seq", (2, 0, -1, 0, 1))}
    dialogue.peers(dialogue.theirs)[0].tell("POST", "/signals", released)
    del sent[0]
    require_uplink(_SCENE.carry(dialogue, FORMAT), FORMAT, _SCENE, iq, sent)


def _foreign_slots(dialogue: Dialogue) -> None:
    """Checks APs with links in one slot only. Their rows of the other show the channels of the UEs there."""
    scene, form = replace(_SCENE, served={2: [0, 4], 3: [1, 5]}), FORMAT | {"split": "8"}
    sent = _sent(scene, scene.signal(dialogue), form)
    scene.train(dialogue)
    uplink = scene.carry(dialogue, form)
    shape = (len(scene.aps), len(SLOTS), scene.shape["symbols"], scene.antennas, scene.symbol_samples)
    if len(uplink.training) != (size := 8 * np.prod(shape)):
        raise DifferenceError(f"with two observations, the training part must have {size} bytes")
    pilots = np.frombuffer(uplink.training, "<c8").astype(complex).reshape(shape)
    require_uplink(uplink, form, scene, pilots.swapaxes(2, 3).reshape(*shape[:2], scene.antennas, -1), sent)


def _noise(dialogue: Dialogue) -> None:
    _SCENE.signal(dialogue)
    _SCENE.train(dialogue)
    uplink = _SCENE.carry(dialogue, FORMAT | {"symbols": _NOISY_SYMBOLS}, channels=table("ap ue taps gain"))
    power = np.mean(np.abs(_subcarriers(uplink.data, _SCENE, _NOISY_SYMBOLS)) ** 2)
    if not abs(power - 1) < _NOISE_TOLERANCE:
        raise DifferenceError(f"with no channel, the mean power on the subcarriers must be near 1, not {power:.3g}")


def ageing_scene(dialogue: Dialogue, training_symbols: int) -> tuple[Scene, Json, float]:
    """Signals a scene with one moving UE and many antennas. Returns it, its opening, and a symbol's length in s."""
    ue, shape = AGEING_UE, waveform()
    still = Scene(shape, {ue: SHIFTED[ue]}, {2: [ue], 3: [ue]}, _AGEING_ANTENNAS, (), training_symbols)
    opening = still.signal(dialogue)
    symbol_s = still.symbol_samples / (shape["subcarriers"] * opening["radio"]["subcarrier_spacing_hz"])
    doppler_hz = PHASE_PER_SYMBOL_RAD / (2 * np.pi * symbol_s)
    scene = replace(still, doppler_hz=tuple(doppler_hz * (each == ue) for each in range(len(still.doppler_hz))))
    return scene, opening, symbol_s


def _ageing(dialogue: Dialogue) -> None:
    scene, opening, _ = ageing_scene(dialogue, _AGEING_TRAINING_SYMBOLS)
    ue, shape, form = AGEING_UE, scene.shape, FORMAT | {"symbols": AGEING_SYMBOLS}
    pilots = on_subcarriers(in_symbols(scene.train(dialogue), scene), scene)
    at_the_pilot = np.fft.fft([Hearing(scene, own).channel(ue) for own in pilots], shape["subcarriers"])
    sent = on_subcarriers(in_symbols(_sent(scene, opening, form)[ue][None], scene), scene)
    responses = _subcarriers(scene.carry(dialogue, form).data, scene, AGEING_SYMBOLS) / sent
    channels = {-_AGEING_TRAINING_SYMBOLS: at_the_pilot, 0: responses[:, 0], AGEING_SYMBOLS - 1: responses[:, -1]}
    for (early, before), (late, after) in combinations(channels.items(), 2):
        norms = float(np.linalg.norm(before) * np.linalg.norm(after))
        found = np.vdot(before, after).real / max(norms, 1)
        wanted = j0(PHASE_PER_SYMBOL_RAD * (late - early))
        if not abs(found - wanted) < CORRELATION_TOLERANCE:
            raise DifferenceError(
                f"at {scene.doppler_hz[ue]:.0f} Hz, the channels of the symbols {early} and {late} must have "
                f"a correlation near {wanted:.2f}, not {found:.2f}"
            )


def in_every_split(*changes: Json) -> list[Json]:
    splits: list[Json] = [{"split": "8"}, {"split": "7.2"}, {"split": "taps"}, {"split": "local", "processing": "mr"}]
    return [split | change for change in changes for split in splits]


_EVERY_PILOT = (
    _SCENE,
    Scene(waveform("comb", symbols=2, boost=True), ON_COMBS),
    Scene(waveform("pool", symbols=2), ON_COMBS),
)

RULES: Rules = {
    "data: wrong requests are refused": _refusals,
    "data: split 8 has the samples, through the channels of the pilots": partial(formats, changes=[{"split": "8"}]),
    "data: split 7.2 has their subcarriers": partial(formats, changes=[{"split": "7.2"}]),
    "data: the taps of every kind of pilot": partial(formats, changes=[{"split": "taps"}], scenes=_EVERY_PILOT),
    "data: quantised taps": partial(formats, changes=[{"split": "taps", "bits_per_tap": 5}]),
    "data: local combining": partial(
        formats, changes=[{"split": "local", "processing": name} for name in ("mr", "lp-mmse", "l-mmse")]
    ),
    "data: the uniform quantiser": partial(
        formats,
        changes=[
            *in_every_split({"quantiser": "uniform", "bits": 3}),
            *({"quantiser": "uniform", "bits": bits} for bits in (1, 10)),
        ],
    ),
    "data: block floating point": partial(
        formats,
        changes=[
            *in_every_split({"quantiser": "bfp", "bits": 4}),
            {"quantiser": "bfp", "bits": 9, "bfp_rounding": "down"},
            {"quantiser": "bfp", "bits": 16},
        ],
    ),
    "data: an AP that is down sends nothing": partial(
        formats, changes=in_every_split({}), scenes=(replace(_SCENE, down=(2,)),)
    ),
    "data: an AP listens where the timeline says": _foreign_slots,
    "data: the samples come from the UE hosts": _silent_ue,
    "data: noise has its variance": _noise,
    "data: channels age with Doppler": _ageing,
}
