"""Each UE's spectral efficiency, with combiners at the CPU or at the APs."""

import numpy as np

from cfemu_cpu.instruments.spectral.by_ap import MomentsByAp
from cfemu_cpu.instruments.spectral.central import central_rates
from cfemu_cpu.instruments.spectral.local import LocalMoments, local_rates
from cfemu_cpu.instruments.spectral.plain_mr.moments import PlainMrMoments
from cfemu_cpu.instruments.spectral.small_cells import own_estimate_rates, require_one_ap_a_ue
from cfemu_cpu.instruments.spectral.trained import RoundRates, TrainedRound


def spectral_efficiency(trained: TrainedRound, training_symbols: float) -> RoundRates:
    """SE = (1 − training/block)·mean_ν log₂(1 + SINR), in bit/s/Hz.

    Each direction is rated as if it had all data symbols of the block. A UE that no AP serves gets 0.
    The precoders are the combiners of full power, so the downlink does not depend on the uplink's powers.
    """
    scenario, beliefs = trained.drop.scenario, trained.powers.beliefs
    if not len(trained.links):
        return RoundRates(np.zeros(scenario.network.ues), np.zeros(scenario.network.ues), np.zeros(0))
    if trained.settings.bound == "own-estimate":
        require_one_ap_a_ue(trained.expectation.plan, trained.air.round_index)
    is_formed_anew = beliefs is not None and trained.combining.heeds_powers
    if trained.settings.is_central:
        rates = central_rates(trained, beliefs if is_formed_anew else None)
    else:
        full: LocalMoments = PlainMrMoments(trained) if scenario.has_plain_mr else MomentsByAp(trained)
        rates = local_rates(trained, MomentsByAp(trained, beliefs) if is_formed_anew else full, full)
        if trained.settings.bound == "own-estimate":
            rates = rates._replace(uplink=own_estimate_rates(trained, full))
    data_share = max(0.0, 1 - training_symbols / trained.settings.coherence_symbols)
    # Nobody decodes a UE that the plan has silenced, also if it has missed that command.
    uplink = rates.uplink * (beliefs.planned > 0) if beliefs else rates.uplink
    return rates._replace(uplink=data_share * uplink, downlink=data_share * rates.downlink)
