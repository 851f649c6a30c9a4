"""The mean powers of the APs' own precoders. Each AP could find them from its statistics, and is told them instead."""

import numpy as np

from cfemu_cpu.node.detection.base import Knowledge
from cfemu_cpu.node.precoding.draws import Sampling
from cfemu_shared import progress
from cfemu_shared.arrays import Floats
from cfemu_shared.chain.combiners import mr_combiner
from cfemu_shared.chain.moments import squared
from cfemu_shared.phy.any_estimator import estimator_of
from cfemu_shared.phy.estimator import TapModel
from cfemu_shared.phy.local import LocalProcessor
from cfemu_shared.pieces import batches
from cfemu_shared.protocol.downlink import PrecoderScales

_VALUES_AT_ONCE = 2**20


def precoder_scales(known: Knowledge, sampling: Sampling, own_rule: Floats) -> PrecoderScales:
    """The scales of the links that the APs hold. `own_rule` (links,) is the share of an AP's power that each gets."""
    links = known.links
    power, own_weight = np.zeros((2, len(links)))
    for place, ap in enumerate(known.aps.tolist()):
        progress.report(place / len(known.aps))
        own = slice(*links.ap.searchsorted([ap, ap + 1]))
        power[own], own_weight[own] = _mean_power_at(ap, known, sampling)
    return PrecoderScales.of(links, norm=np.sqrt(power), own_weight=own_weight, share=own_rule)


def _mean_power_at(ap: int, known: Knowledge, sampling: Sampling) -> tuple[Floats, float]:
    """E‖v‖² of one AP's links over the draws, and the weight that the round's own channel gets beside them."""
    model = TapModel(known.windows.between_aps(ap, ap), known.statistics, known.waveform)
    estimator, served = estimator_of(model, known.estimation), known.links.between_aps(ap, ap).ue
    is_linear = known.combining.function is mr_combiner and known.estimation.is_linear
    if is_linear and (root := sampling.source.root(model)) is not None:
        # By Parseval's theorem, the mean of ‖Ĥ(ν)‖² over the band is Σ_g ‖ĥ(g)‖².
        return squared(estimator.impulse_responses(root, model.links.ue.searchsorted(served))).sum(axis=(1, 2, 3)), 0

    local, total = LocalProcessor(known.combining, estimator, served, known.senders), np.zeros(len(served))
    values = len(model.pilots) * model.power.shape[1] * max(len(sampling.subcarriers), model.length)
    for draws in batches(range(sampling.draws), max(_VALUES_AT_ONCE // values, 1)):
        total += squared(local.combiners(sampling.source.draw(model, draws), sampling.subcarriers)).sum(axis=(0, 1, 3))
    return total / sampling.samples, sampling.own_weight
