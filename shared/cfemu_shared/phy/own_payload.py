"""The payload of a user's quantiser. Only its function knows the bits, so the restored samples travel with a count."""

from dataclasses import dataclass
from typing import Any, NamedTuple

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


class _Quantised(NamedTuple):
    """One AP's samples x and their restored values q = g·x + d, with Bussgang's gain g = Σ x*·q / Σ |x|²."""

    samples: Complexes  # (packets, streams, values)
    restored: Complexes
    bits: Ints  # (packets,)
    gain: Complexes  # (streams,)


@dataclass(frozen=True)
class OwnQuantised(Payload):
    """A row is its bits, the noise of each stream, and the restored samples over their Bussgang gain.

    It encodes one AP at a time, with the function `name`. If `is_local`, that AP's rows are the streams of one packet,
    whose bits stand in the first. Only the sender needs the function.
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

    def with_pilots(self, data: Complexes | None, pilots: Complexes, data_row: Ints) -> tuple[bytes, bytes]:
        """The pilots' gain gets the phase of the data's. Its own would bring the CPU the channel, for no bits."""
        of_pilots, of_data = self._quantised(pilots), None if data is None else self._quantised(data)
        gain = np.abs(of_pilots.gain) * np.exp(1j * np.angle(of_data.gain if of_data else 1))
        training = self._rows(of_pilots._replace(gain=gain)).tobytes()
        return training, self._rows(of_data).tobytes() if of_data else b""

    def to_bytes(self, samples: Complexes, peak: Floats | None = None) -> bytes:
        return self.encode(samples, peak).tobytes()

    def encode(self, samples: Complexes, peak: Floats | None) -> Bytes:
        return self._rows(self._quantised(samples))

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

    def _quantised(self, samples: Complexes) -> _Quantised:
        by_packet = samples[:, :, 0].swapaxes(0, 1) if self.is_local else samples.reshape(-1, self.streams, self.values)
        given = by_packet.astype(np.complex128, copy=False)
        restored, bits = _checked_answer(self.blocks.own("data.quantiser", self.name), given, self.bits)
        power = np.sum(np.abs(given) ** 2, axis=(0, 2))
        gain = np.sum(given.conj() * restored, axis=(0, 2)) / np.where(power > 0, power, 1)
        return _Quantised(given, restored, bits, gain)

    def _rows(self, quantised: _Quantised) -> Bytes:
        """The samples q/g, with the mean of |d/g|² as their noise. Shape (rows of a packet, packets, bytes)."""
        samples, restored, bits, gain = quantised
        with np.errstate(all="ignore"):
            unbiased = restored / gain[:, None]
            noise = np.mean(np.abs(unbiased - samples) ** 2, axis=(0, 2))
        most_noise = _MOST_DISTORTION * np.mean(np.abs(samples) ** 2, axis=(0, 2))
        is_heard = noise < most_noise

        rows = np.zeros((samples.shape[1] // self.streams, len(samples)), self._row)
        packets = rows.T
        packets["bits"][:, 0] = bits
        packets["samples"] = np.where(is_heard[:, None], unbiased, 0).reshape(packets["samples"].shape)
        packets["noise"] = np.where(is_heard, noise, most_noise).reshape(-1, self.streams)
        return rows[..., None].view(np.uint8)


def _checked_answer(block: OwnBlock, samples: Complexes, bits: int) -> tuple[Complexes, Ints]:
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
