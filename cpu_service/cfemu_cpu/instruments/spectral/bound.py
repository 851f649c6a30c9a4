"""Each UE's spectral efficiency, by the computation that suits the scenario's processing."""

import numpy as np

from cfemu_cpu.instruments.spectral.central import central_rates
from cfemu_cpu.instruments.spectral.listeners import Listeners
from cfemu_cpu.instruments.spectral.local import local_rates
from cfemu_cpu.instruments.spectral.scalar.sinr import scalar_rates
from cfemu_cpu.instruments.spectral.trained import TrainedRound
from cfemu_shared.arrays import Floats


def spectral_efficiency(trained: TrainedRound, training_symbols: float) -> tuple[Floats, Floats]:
    """SE = (1 − training/block)·mean_ν log₂(1 + SINR), in bit/s/Hz. Uplink and downlink, each (K,).

    Each direction is rated as if it had all data symbols of the block. A UE that no AP serves gets 0.
    """
    scenario = trained.drop.scenario
    if not len(trained.links):
        return np.zeros(scenario.network.ues), np.zeros(scenario.network.ues)
    if scenario.has_scalar_rates:
        uplink, downlink = scalar_rates(trained)
    else:
        rates = central_rates if trained.settings.is_central else local_rates
        uplink, downlink = rates(trained, Listeners(trained))
    data_share = max(0.0, 1 - training_symbols / trained.settings.coherence_symbols)
    return data_share * uplink, data_share * downlink
