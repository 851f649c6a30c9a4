"""Compares an AP host's uplink frame with the pilots of its own `iq` capture."""

import numpy as np
from numpy.typing import NDArray

from cfemu.deployment.client import Json
from cfemu.testing.check.data.hearing import Hearing, in_symbols, on_subcarriers
from cfemu.testing.check.data.rows import (
    DISTORTIONS,
    STEPS,
    TABLE_TOLERANCE,
    Rows,
    cell_bounds,
    peak_bounds,
    require_rows,
    require_within,
)
from cfemu.testing.check.data.scene import Scene
from cfemu.testing.check.dialogue import DifferenceError
from cfemu_shared.arrays import Complexes, Floats
from cfemu_shared.protocol.data import Uplink

# Noise, and the noise in the pilots, put a real of the data off by a deviation of about 1. Signals are near 1,000.
NOISE_SLACK = 8.0
# The slack of values that the capture has too. It is well above the rounding of float32.
_ROUNDING_SLACK = 0.01


def require_uplink(uplink: Uplink, form: Json, scene: Scene, iq: Complexes, sent: dict[int, Complexes]) -> None:
    """Checks a frame against `iq` (APs, slots, antennas, samples) and the samples that each UE has `sent`."""
    symbols = in_symbols(iq, scene)
    subcarriers = on_subcarriers(symbols, scene)
    hearings = {ap: Hearing(scene, own) for ap, own in zip(scene.aps, subcarriers, strict=True)}
    hear_data = {} if form.get("direction") == "downlink" else hearings
    data = [rows for ap, hearing in hear_data.items() for rows in _data_rows(ap, hearing, form, sent)]
    peaks = list(map(peak_bounds, data))
    if form["split"] == "taps":
        _require_taps(uplink.training, list(hearings.values()), form["bits_per_tap"])
    elif form["split"] == "local":
        require_rows("training", uplink.training, [], form, [])
    else:
        received = zip(scene.aps, symbols if form["split"] == "8" else subcarriers, strict=True)
        pilots = [Rows(f"AP {ap}", np.concatenate(own), _ROUNDING_SLACK) for ap, own in received]
        peaks = list(map(peak_bounds, pilots, data or pilots))
        require_rows("training", uplink.training, pilots, form, peaks)
    require_rows("data", uplink.data, data, form, peaks[: len(data)])


def _data_rows(ap: int, hearing: Hearing, form: Json, sent: dict[int, Complexes]) -> list[Rows]:
    scene, samples = hearing.scene, hearing.data(sent)
    subcarriers = on_subcarriers(samples, scene)
    if form["split"] != "local":
        return [Rows(f"AP {ap}", samples if form["split"] == "8" else subcarriers, NOISE_SLACK)]
    suppressed = scene.suppressed(ap, form["processing"])
    believed, groups = scene.believed(ap), []
    for ue in scene.served[ap]:
        combiner = hearing.combiner(ue, {other: believed.get(other, 1) for other in suppressed})
        stream = np.einsum("na,san->sn", combiner.conj(), subcarriers)
        groups.append(Rows(f"UE {ue} at AP {ap}", stream[:, None], NOISE_SLACK * np.linalg.norm(combiner, axis=1)))
    return groups


def _require_taps(content: bytes, hearings: list[Hearing], bits_per_tap: int) -> None:
    taps, power = map(np.concatenate, zip(*(hearing.read_taps() for hearing in hearings), strict=True))
    if len(content) != 8 * taps.size:
        raise DifferenceError(f"the training part must have {8 * taps.size} bytes, not {len(content)}")
    got, bounds = np.frombuffer(content, "<f4").reshape(len(taps), -1), Rows("", taps, _ROUNDING_SLACK).bounds
    if bits_per_tap:
        _require_quantised(got, bounds, np.sqrt(power / 2)[:, None], bits_per_tap)
    else:
        require_within("a real of the taps", got, bounds)


def _require_quantised(got: NDArray[np.float32], bounds: Floats, scale: Floats, bits_per_tap: int) -> None:
    widths = {"I": -(-bits_per_tap // 2), "Q": bits_per_tap // 2}
    kept_share = 1 - sum(DISTORTIONS[bits] for bits in widths.values()) / 2
    for axis, (name, bits) in enumerate(widths.items()):
        levels = (cell_bounds(bounds[..., axis::2], scale, bits) + 0.5) * STEPS[bits] * scale / kept_share
        margin = TABLE_TOLERANCE * np.abs(levels) * np.reshape([-1, 1], (2, 1, 1))
        require_within(f"a quantised {name} of the taps", got[:, axis::2], levels + margin)
