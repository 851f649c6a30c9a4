"""Compares the bytes of an uplink frame with values that are known only up to some slack."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfemu.deployment.client import Json
from cfemu.testing.check.dialogue import DifferenceError
from cfemu_shared.arrays import Complexes, Floats, Ints

# The best steps for a unit Gaussian, and their distortions, as published for the widths that the rules use.
STEPS = {1: 1.596, 2: 0.9957, 3: 0.5860, 10: 0.008785}
DISTORTIONS = {2: 0.1188, 3: 0.03744}
# What their four digits leave open.
TABLE_TOLERANCE = 5e-4

BLOCK_REALS = 24
_LARGEST_INTEGER = 32767


@dataclass(frozen=True)
class Rows:
    """Rows of one part and of one AP or link. `values` (rows, streams, values) may each be off by their `slack`."""

    name: str
    values: Complexes
    slack: Floats | float

    @property
    def bounds(self) -> Floats:
        """The least and the most of each real. Shape (2, rows, streams, reals)."""
        reals = np.ascontiguousarray(self.values, dtype=complex).view(float)
        slack = np.broadcast_to(self.slack, self.values.shape).repeat(2, axis=-1)
        return np.stack([reals - slack, reals + slack])


def require_rows(part: str, content: bytes, groups: list[Rows], form: Json, peaks: list[Floats]) -> None:
    """Checks the bytes of one part. `peaks` has, for each group, the bounds of the largest real with its unit."""
    sizes = [len(rows.values) * _row_bytes(rows, form) for rows in groups]
    if len(content) != sum(sizes):
        raise DifferenceError(f"the {part} part must have {sum(sizes)} bytes, not {len(content)}")
    *pieces, _ = np.split(np.frombuffer(content, np.uint8), np.cumsum(sizes, dtype=int))
    for rows, piece, peak in zip(groups, pieces, peaks, strict=True):
        by_row = piece.reshape(len(rows.values), -1)
        for what, got, bounds in _fields(by_row, rows.bounds, form, peak):
            require_within(f"in the {part} part, {what} of {rows.name}", got, bounds)


def require_within(what: str, got: NDArray[Any], bounds: NDArray[Any]) -> None:
    """Checks `got`, whose first axis is rows. `bounds` has one more before that, for the least and the most."""
    least, most = np.broadcast_to(bounds, (2, *got.shape)).reshape(2, len(got), -1)
    got = got.reshape(least.shape)
    for row, place in np.argwhere(~((least <= got) & (got <= most)))[:1]:
        low, high, found = (f"{each[row, place]:.6g}" for each in (least, most, got))
        wanted = low if low == high else f"from {low} to {high}"
        raise DifferenceError(f"{what} must be {wanted}, not {found} (row {row}, number {place})")


def peak_bounds(*groups: Rows) -> Floats:
    """The least and the most that the largest real of these groups can be."""
    return np.asarray(np.hstack([_magnitudes(rows.bounds).reshape(2, -1) for rows in groups]).max(axis=1))


def cell_bounds(bounds: Floats, scale: Floats, bits: int) -> Floats:
    """The bounds of the uniform quantiser's integers, for reals within these `bounds`."""
    steps = bounds / (scale * STEPS[bits])
    least, most = steps[0] - TABLE_TOLERANCE * np.abs(steps[0]), steps[1] + TABLE_TOLERANCE * np.abs(steps[1])
    return np.asarray(np.clip(np.floor([least, most]), -(2 ** (bits - 1)), 2 ** (bits - 1) - 1))


_Fields = Iterator[tuple[str, NDArray[Any], NDArray[Any]]]


def _row_bytes(rows: Rows, form: Json) -> int:
    _, streams, values = rows.values.shape
    if form["quantiser"] == "uniform":
        return int(4 + -(-2 * streams * values * form["bits"] // 8))
    if form["quantiser"] == "bfp":
        return int(4 + streams * -(-2 * values // BLOCK_REALS) * (3 * form["bits"] + 1))
    return int(8 * streams * values)


def _fields(by_row: NDArray[np.uint8], bounds: Floats, form: Json, peak: Floats) -> _Fields:
    """Each kind of number in the rows, with its bounds. Later ones rest on the earlier ones being right."""
    if form["quantiser"] == "none":
        return iter([("a real", by_row.view("<f4"), bounds.reshape(2, len(by_row), -1))])
    scale, body = by_row[:, :4].copy().view("<f4").astype(float), by_row[:, 4:]
    if form["quantiser"] == "uniform":
        return _uniform(scale, body, bounds.reshape(2, len(by_row), -1), form["bits"])
    return _block_float(scale, body, bounds, form, peak)


def _uniform(rms: Floats, body: NDArray[np.uint8], bounds: Floats, bits: int) -> _Fields:
    yield "the RMS", rms, np.sqrt(np.mean(_magnitudes(bounds) ** 2, axis=-1, keepdims=True))
    yield "an integer", _integers(body, bits, bounds.shape[-1]), cell_bounds(bounds, rms, bits)


def _block_float(unit: Floats, body: NDArray[np.uint8], bounds: Floats, form: Json, peak: Floats) -> _Fields:
    bits = form["bits"]
    yield "the unit", unit, 2 ** np.ceil(np.log2(peak / _LARGEST_INTEGER))[:, None, None]
    yield "the unit", unit, 2 ** np.round(np.log2(unit[0]))

    padded = np.pad(bounds, [(0, 0)] * 3 + [(0, -bounds.shape[-1] % BLOCK_REALS)])
    integers = np.rint(padded.reshape(2, len(unit), -1, BLOCK_REALS) / unit[..., None])
    blocks = body.reshape(len(unit), -1, 3 * bits + 1)
    # With a half added, max(n, −n − 1) is symmetric about 0.
    largest = np.maximum(_magnitudes(integers + 0.5).max(axis=-1) - 0.5, 0)
    yield "an exponent", blocks[..., 0], np.maximum(np.frexp(largest)[1] - bits + 1, 0)

    scaled = integers / 2.0 ** blocks[..., :1] + (0.5 if form["bfp_rounding"] == "nearest" else 0)
    mantissas = np.minimum(np.floor(scaled), 2 ** (bits - 1) - 1)
    yield "a mantissa", _integers(blocks[..., 1:], bits, BLOCK_REALS), mantissas


def _magnitudes(bounds: Floats) -> Floats:
    """The bounds of |x|, from those of x."""
    least, most = bounds
    return np.stack([np.maximum(np.maximum(least, -most), 0), np.maximum(most, -least)])


def _integers(packed: NDArray[np.uint8], bits: int, count: int) -> Ints:
    """Unpacks two's complement integers, high bit first, from shape (..., bytes) to (..., count)."""
    digits = np.unpackbits(packed, axis=-1)[..., : count * bits].reshape(*packed.shape[:-1], count, bits)
    weights = 2 ** np.arange(bits)[::-1]
    weights[0] *= -1
    return np.asarray(digits @ weights)
