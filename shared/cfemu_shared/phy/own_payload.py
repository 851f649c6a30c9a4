"""The payload of a user's quantiser. Only its function knows the bits, so the restored samples travel with a count."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfemu_shared.arrays import Bytes, Complexes, Floats, Ints
from cfemu_shared.chain.own import Blocks, OwnBlock
from cfemu_shared.errors import InputError
from cfemu_shared.phy.payload import Decoded, Payload

# A stream with more distortion than this, over its own power, is lost. It stands as zeros with just so much.
_MOST_DISTORTION = 1e6
# For each complex value of a packet: sixteen times what it takes unquantised.
_MOST_BITS_OF_A_VALUE = 1024
# No packet has 2²⁴ values.
_MOST_BITS = _MOST_BITS_OF_A_VALUE * 2**24


@dataclass(frozen=True)
class OwnQuantised(Payload):
    """A row is its bits, the noise of each stream, and the restored samples over their Bussgang gain.

    It encodes one AP at a time, with the function `name`. If `is_local`, that AP's rows are the streams of one packet,
    whose bits stand in the first. Only an AP needs the function.
    """

    bits: int
    name: str
    blocks: Blocks
    is_local: bool

    @property
    def row_bytes(self) -> int:
        return self._row.itemsize

    def row_bits(self, rows: Bytes) -> Ints:
        return self._fields(rows)["bits"]

    def to_bytes(self, samples: Complexes, peak: Floats) -> bytes:
        return self.encode(samples, peak).tobytes()

    def encode(self, samples: Complexes, peak: Floats) -> Bytes:
        rows = np.zeros(samples.shape[:2], self._row)
        # A view of the rows by packet, with shape (packets, rows of a packet).
        packets = rows.T if self.is_local else rows.reshape(-1, 1)
        given = (samples.swapaxes(0, 1) if self.is_local else samples).reshape(len(packets), -1, self.values)
        given = given.astype(np.complex128, copy=False)
        restored, packets["bits"][:, 0] = _quantised(self.blocks.own("data.quantiser", self.name), given, self.bits)
        unbiased, noise = _without_gain(given, restored)
        packets["samples"] = unbiased.reshape(packets["samples"].shape)
        packets["noise"] = noise.reshape(-1, self.streams)
        return rows[..., None].view(np.uint8)

    def decode(self, rows: Bytes) -> Decoded:
        fields = self._fields(rows)
        return Decoded(fields["samples"].astype(np.complex128), fields["noise"])

    def are_finite(self, rows: Bytes) -> bool:
        bits, noise, samples = (self._fields(rows)[name] for name in ("bits", "noise", "samples"))
        in_range = ((bits >= 0) & (bits <= _MOST_BITS)).all() and (noise >= 0).all()
        return bool(in_range and np.isfinite(noise).all() and np.isfinite(samples).all())

    @property
    def _row(self) -> np.dtype[np.void]:
        return np.dtype(
            [("bits", "<i8"), ("noise", "<f8", (self.streams,)), ("samples", "<c8", (self.streams, self.values))]
        )

    def _fields(self, rows: Bytes) -> NDArray[Any]:
        return rows.view(self._row)[..., 0]


def _without_gain(samples: Complexes, restored: Complexes) -> tuple[Complexes, Floats]:
    """Bussgang's q = g·x + d, with g = Σ x*·q / Σ |x|² for each stream. Returns q/g, and the mean of |d/g|² (streams,).

    The samples x and their restored values q have the shape (packets, streams, values).
    """
    power = np.mean(np.abs(samples) ** 2, axis=(0, 2))
    with np.errstate(all="ignore"):
        unbiased = restored / (np.mean(samples.conj() * restored, axis=(0, 2)) / power)[:, None]
        noise = np.mean(np.abs(unbiased - samples) ** 2, axis=(0, 2))
    is_heard = noise < _MOST_DISTORTION * power
    return np.where(is_heard[:, None], unbiased, 0), np.where(is_heard, noise, _MOST_DISTORTION * power)


def _quantised(block: OwnBlock, samples: Complexes, bits: int) -> tuple[Complexes, Ints]:
    """What the user's function makes of the samples, checked: their restored values, and each packet's bits."""
    answer = block.call(samples, bits)
    if not (isinstance(answer, tuple | list) and len(answer) == 2):
        raise block.refusal(f"must return a pair, the restored samples and each packet's bits, not {_kind(answer)}")
    restored = block.checked(answer[0], samples.shape, "(packets, streams, values)")
    is_single = np.isscalar(answer[1]) or getattr(answer[1], "shape", None) == ()
    try:
        counts = block.checked(answer[1], () if is_single else samples.shape[:1], "(packets,)").ravel()
    except InputError as error:
        raise InputError.of_key(block.key, f"{error.problems[0]['message']}, as its bits") from None
    most = _MOST_BITS_OF_A_VALUE * samples[0].size
    if len(wrong := counts[counts != np.clip(np.rint(counts.real), 0, most)]):
        found = wrong[0] if wrong[0].imag else wrong[0].real
        raise block.refusal(f"must return a whole number of bits from 0 to {most:,} for each packet, not {found:.12g}")
    return restored, counts.real.astype(np.int64)


def _kind(value: Any) -> str:
    return f"{len(value)} values" if isinstance(value, tuple | list) else type(value).__name__
