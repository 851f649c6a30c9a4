"""An AP's own processing, for both directions: from its received pilots to its taps and its combiners."""

from dataclasses import dataclass

import numpy as np

from cfemu_shared.arrays import Complexes, Floats, Ints
from cfemu_shared.chain.own import Blocks
from cfemu_shared.chain.statistics import Statistics
from cfemu_shared.phy.any_estimator import estimator_of
from cfemu_shared.phy.estimator import TapModel
from cfemu_shared.phy.local import LocalProcessor
from cfemu_shared.phy.receiver import delay_domain
from cfemu_shared.phy.windows import read_taps
from cfemu_shared.protocol.data import DataFormat, Windows
from cfemu_shared.protocol.links import Allocation
from cfemu_shared.protocol.session import Waveform


@dataclass(frozen=True)
class Heard:
    """What some APs have received in a round, what they serve, and which pilots they expect."""

    observations: Ints  # Ascending keys (AP, slot)
    pilots: Complexes  # (observations, antennas, samples)
    data: Complexes | None  # (APs, antennas, samples), or None if the UEs send none
    links: Allocation
    windows: Windows


@dataclass(frozen=True)
class Processing:
    """The blocks that the format names, and what the APs know for them. `senders` are the planned UEs."""

    form: DataFormat
    waveform: Waveform
    statistics: Statistics
    senders: Ints
    blocks: Blocks

    def taps(self, heard: Heard, windows: Windows) -> Complexes:
        """The taps in the windows, as their mean over the pilot's symbols. Shape (read taps, antennas)."""
        pilots = heard.pilots[heard.observations.searchsorted(windows.observations)]
        observation, delay = read_taps(windows, self.waveform)
        return np.asarray(delay_domain(pilots, self.waveform).mean(axis=2)[observation, :, delay])

    def processor(self, windows: Windows, served: Ints, shares: Floats | None = None) -> LocalProcessor:
        """The estimator and the combiner of the AP that has these `windows`."""
        model = TapModel(windows, self.statistics, self.waveform)
        estimator = estimator_of(model, self.blocks.estimation("data.estimator", self.form.estimator))
        combining = self.blocks.combining("data.processing", self.form.processing)
        return LocalProcessor(combining, estimator, served, self.senders, shares)
