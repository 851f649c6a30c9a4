"""Training as the CPU expects it to go, drawn for channels whose taps are not normal."""

from typing import NamedTuple

import numpy as np

from cfemu_shared.arrays import Complexes, Ints
from cfemu_shared.phy.estimator import Estimator
from cfemu_shared.phy.windows import Statistics
from cfemu_shared.protocol.table import LinkTable


class Training(NamedTuple):
    taps: Complexes  # (read, M, draws)
    channels: Complexes  # (subcarriers, draws, pilots, M): H(ν) of the link of each pilot


def expected_training(
    estimator: Estimator,
    pilots: LinkTable,
    statistics: Statistics,
    subcarriers: Ints,
    draws: int,
    generator: np.random.Generator,
) -> Training:
    """`pilots` are those of the `estimator`. An estimate's error is not independent of it, so channels are drawn."""
    impulse_responses = statistics.draws(pilots, draws, seed=int(generator.integers(2**62)))
    taps = estimator.received(impulse_responses, generator)
    return Training(taps, estimator.on_subcarriers(impulse_responses, subcarriers))
