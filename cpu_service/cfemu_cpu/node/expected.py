"""Random draws of the training as the CPU expects it to go, for channels whose taps are not Gaussian."""

from typing import NamedTuple

import numpy as np

from cfemu_shared.arrays import Complexes, Ints
from cfemu_shared.phy.estimator import Estimator
from cfemu_shared.phy.windows import Statistics
from cfemu_shared.protocol.table import LinkTable


class TrainingDraws(NamedTuple):
    taps: Complexes  # (read, M, draws)
    channels: Complexes  # (subcarriers, draws, pilots, M): H(ν) of the link of each pilot


def expected_training(
    estimator: Estimator,
    pilots: LinkTable,
    statistics: Statistics,
    subcarriers: Ints,
    draws: int,
    generator: np.random.Generator,
) -> TrainingDraws:
    """Draws the channels of the estimator's `pilots`, and their taps: here an error depends on its estimate."""
    impulse_responses = statistics.draws(pilots, draws, seed=int(generator.integers(2**62)))
    taps = estimator.received(impulse_responses, generator)
    return TrainingDraws(taps, estimator.on_subcarriers(impulse_responses, subcarriers))
