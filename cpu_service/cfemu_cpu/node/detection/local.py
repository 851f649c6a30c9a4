"""Detection after local processing: the CPU weights the APs' streams, from statistics alone."""

import numpy as np

from cfemu_cpu.node.detection.base import Detection, Knowledge, mean_where, require_time
from cfemu_cpu.node.expected import LinkMoments, LinkSums, source_of
from cfemu_shared import progress, streams
from cfemu_shared.arrays import Bools, Complexes, Ints, pair_key
from cfemu_shared.chain.moments import decoding_weights
from cfemu_shared.phy.any_estimator import estimator_of
from cfemu_shared.phy.estimator import TapModel
from cfemu_shared.phy.local import LocalProcessor
from cfemu_shared.phy.payload import Decoded
from cfemu_shared.pieces import batches
from cfemu_shared.protocol.table import LinkTable
from cfemu_shared.scenario.radio import Lsfd

# The statistics come from so many pairs of a draw and a subcarrier. A flat channel needs only one subcarrier.
_SAMPLES = 512
_SUBCARRIERS = 8
_VALUES_AT_ONCE = 2**20


def believed_moments(known: Knowledge, seed: int, round_index: int) -> LinkMoments:
    """The moments over fading and the band, so with P = 1, as the CPU expects them at its planned powers."""
    moments = LinkMoments.zeros(len(known.links), 1, known.ues)
    for place, ap in enumerate(known.aps.tolist()):
        progress.report(place / len(known.aps))
        generator = streams.generator(seed, f"weights-{ap}", round_index)
        moments.put(slice(*known.links.ap.searchsorted([ap, ap + 1])), _moments_at(ap, known, generator))
    if known.powers:
        moments.mean[...] *= np.sqrt(known.powers.planned)
        moments.variance[...] *= known.powers.planned
    return moments


def detect_locally(lsfd: Lsfd, known: Knowledge, moments: LinkMoments, data: Decoded, present: Bools) -> Detection:
    """z = aᴴ·x over the streams x (links, symbols, 1, N) of the APs that are `present` (APs, symbols).

    Whatever `lsfd` gives, a is scaled by aᴴ·m_k/E|aᴴ·x|², for the least mean square error.
    """
    _, symbols, _, size = data.samples.shape
    detection, links = Detection.nothing(known.ues, symbols, size), known.links
    mean, variance, norm = moments.mean[:, 0], moments.variance[:, 0], moments.norm[:, 0]
    noise = norm + mean_where(data.noise, present[known.aps.searchsorted(links.ap)])[:, 0]
    # A stream that a quantiser has left out would only add its noise to a plain sum.
    is_heard = np.asarray(data.samples.any(axis=(1, 2, 3)))
    keys, groups, sends = links.key, known.combinations(present), known.sends(present)
    work = [(ues, aps[kept], used) for ues, aps, came, when in groups for kept, used in zip(came, when, strict=True)]

    def counted_with(aps: Ints) -> Bools:
        return sends if lsfd == "opt" else np.asarray(known.serves[:, aps].any(axis=1))

    if lsfd != "none":
        sizes = [(len(ues), len(aps), int(counted_with(aps).sum())) for ues, aps, _ in work]
        require_time(sum(ues * aps * counted * min(aps, counted) for ues, aps, counted in sizes))
    for place, (ues, aps, used) in enumerate(work):
        counted = counted_with(aps)
        detection.ap_set[ues[:, None], used] = place
        for ue in ues:
            progress.allow_stop()
            own = keys.searchsorted(pair_key(known.aps[aps], ue))
            wanted, means = mean[own, ue], mean[own][:, counted]
            scattered = variance[own] @ counted + noise[own]
            weights = 1.0 * is_heard[own]
            if lsfd != "none":
                weights = decoding_weights(means[None], int(counted[:ue].sum()), scattered[None])[0]
            gain = weights.conj() @ wanted
            power = np.sum(np.abs(weights.conj() @ means) ** 2) + np.abs(weights) ** 2 @ scattered
            weights = weights * gain / max(power, 1e-300)
            detection.soft[ue, used] = np.tensordot(weights.conj(), data.samples[own[:, None], used, 0], axes=1)
            detection.gain[ue, used] = (weights.conj() @ wanted).real
    return detection


def _moments_at(ap: int, known: Knowledge, generator: np.random.Generator) -> LinkMoments:
    """Draws one AP's taps, and runs that AP's processing on them."""
    model = TapModel(known.windows.between_aps(ap, ap), known.statistics, known.waveform)
    served, size, antennas = known.links.between_aps(ap, ap).ue, known.waveform.subcarriers, model.power.shape[1]
    shares = known.powers.at_ap(ap, served) if known.powers else None
    local = LocalProcessor(known.combining, estimator_of(model, known.estimation), served, known.senders, shares)
    count = 1 if model.length == 1 else min(_SUBCARRIERS, size)
    subcarriers, draws = (2 * np.arange(count) + 1) * size // (2 * count), _SAMPLES // count
    source = source_of(model, subcarriers, generator, local.estimator)

    def over_the_band(values: Complexes) -> Complexes:
        return values.reshape(1, -1, *values.shape[2:])

    sums = LinkSums(len(served), 1, known.ues, antennas)
    values = len(model.pilots) * max(count * (len(served) + antennas), model.length * antennas)
    for batch in batches(range(draws), max(_VALUES_AT_ONCE // values, 1)):
        taps, channels, _ = source.draw(batch)
        combiners = over_the_band(local.combiners(taps, subcarriers))
        sums.add_combiners(combiners, count * draws)
        sums.add_gains(combiners, source.ues, over_the_band(channels(source.ues)), count * draws)
    return sums.moments(source.rest(LinkTable(ap=np.full(known.ues, ap), ue=np.arange(known.ues))))
