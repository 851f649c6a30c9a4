"""The rules of docs/protocol-downlink.md. What they expect is computed from that page, with none of our hosts' code."""

import base64
import math

import numpy as np

from cfemu.testing.check.dialogue import DifferenceError
from cfemu_shared.arrays import Complexes, Floats


def in_base64(content: bytes) -> str:
    return base64.urlsafe_b64encode(content).decode()


def gaussian(*shape: int) -> Complexes:
    """CN(0, 1) values that a float32 holds exactly, the same in every check."""
    reals = np.random.default_rng(shape).normal(scale=math.sqrt(0.5), size=(*shape, 2))
    return reals.astype(np.float32).astype(float).view(complex)[..., 0]


def as_samples(field: str, content: bytes, dtype: str, shape: tuple[int, ...]) -> Complexes:
    """The complex values in a field of an answer, which must have just this shape."""
    if len(content) != (size := np.dtype(dtype).itemsize * math.prod(shape)):
        raise DifferenceError(f"`{field}` must hold {size} bytes, as {np.dtype(dtype)} {shape}, not {len(content)}")
    return np.frombuffer(content, dtype).astype(complex).reshape(shape)


def require_near(what: str, got: Complexes, wanted: Complexes, slack: Floats | float) -> None:
    """Checks values of any shape, each of which may be off by its `slack`."""
    for place in map(tuple, np.argwhere(~(np.abs(got - wanted) <= slack))[:1].tolist()):
        raise DifferenceError(f"{what}, the value at {list(place)} must be {wanted[place]:.5g}, not {got[place]:.5g}")
