"""Each UE's spectral efficiency, with combiners at the CPU or at the APs."""

import numpy as np

from cfemu_cpu.instruments.spectral.by_ap import MomentsByAp
from cfemu_cpu.instruments.spectral.central import central_rates
from cfemu_cpu.instruments.spectral.local import local_rates
from cfemu_cpu.instruments.spectral.plain_mr.moments import PlainMrMoments
from cfemu_cpu.instruments.spectral.simulation import Simulation
from cfemu_cpu.instruments.spectral.trained import TrainedRound
from cfemu_shared.arrays import Floats


def spectral_efficiency(trained: TrainedRound, training_symbols: float) -> tuple[Floats, Floats]:
    """SE = (1 − training/block)·mean_ν log₂(1 + SINR), in bit/s/Hz. Uplink and downlink, each (K,).

    Each direction is rated as if it had all data symbols of the block. A UE that no AP serves gets 0.
    """
    scenario = trained.drop.scenario
    if not len(trained.links):
        return np.zeros(scenario.network.ues), np.zeros(scenario.network.ues)
    if trained.settings.is_central:
        uplink, downlink = central_rates(trained, Simulation(trained))
    else:
        moments = PlainMrMoments(trained) if scenario.has_plain_mr else MomentsByAp(trained)
        uplink, downlink = local_rates(trained, moments)
    data_share = max(0.0, 1 - training_symbols / trained.settings.coherence_symbols)
    return data_share * uplink, data_share * downlink
