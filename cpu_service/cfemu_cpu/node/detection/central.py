"""Detection with the combiners of the CPU: z = vᴴ·y, over the APs whose packets came."""

import numpy as np

from cfemu_cpu.node.combiner import Clustering
from cfemu_cpu.node.detection.base import Detection, Knowledge, mean_where, require_time
from cfemu_cpu.node.detection.estimates import Estimates
from cfemu_shared import progress
from cfemu_shared.arrays import Bools, Complexes, Ints
from cfemu_shared.phy.payload import Decoded

# The estimates on a batch of subcarriers hold about so many values, and take a cluster about a second at most.
_VALUES_AT_ONCE = 2**23
_OPERATIONS_AT_ONCE = 2**31


def detect_centrally(known: Knowledge, estimates: Estimates, data: Decoded, present: Bools) -> Detection:
    """Combines the subcarriers in `data` (APs, symbols, M, N), of the packets that are `present` (APs, symbols).

    A missing AP is missing from the whole system of equations, as if it served nobody.
    """
    _, symbols, _, size = data.samples.shape
    noise = 1 + mean_where(data.noise, present)
    clustering = Clustering(
        known.combining, known.serves, known.sends(present), estimates.row >= 0, estimates.errors, noise
    )
    work = known.combinations(present)
    operations = [clustering.operations(ues, aps) for ues, aps, _ in work]
    require_time(size * sum(operations))

    detection, received = Detection.nothing(known.ues, symbols, size), data.samples.transpose(3, 0, 2, 1).copy()
    step = max(min(_VALUES_AT_ONCE // estimates.taps[0].size, _OPERATIONS_AT_ONCE // max(operations, default=1)), 1)
    for start in range(0, size, step):
        band = slice(start, start + step)
        responses = estimates.frequency_responses(np.arange(size)[band], size)
        for place, (ues, aps, used) in enumerate(work):
            progress.report((start + len(responses) * place / len(work)) / size)
            # One at a time: under loss there is one for almost every UE and symbol.
            cluster = clustering.cluster(ues, aps)
            shape = (len(responses), len(cluster.ues), -1)
            weights = cluster.combiners(responses, estimates.row).reshape(shape).conj()
            own = responses.take(estimates.row[cluster.ues[:, None], cluster.aps], axis=1).reshape(shape)
            inputs = _inputs(received[band], cluster.aps, used)
            detection.soft[cluster.ues[:, None], used, band] = (weights @ inputs).transpose(1, 2, 0)
            detection.gain[cluster.ues[:, None], used, band] = np.einsum("nka,nka->kn", weights, own).real[:, None]
            detection.ap_set[cluster.ues[:, None], used] = place
    return detection


def _inputs(received: Complexes, aps: Ints, used: Ints) -> Complexes:
    """Stacks some APs, from shape (subcarriers, APs, M, symbols) to (subcarriers, `aps`·M, `used`)."""
    if len(used) == received.shape[-1]:
        chosen = received.take(aps, axis=1)
    else:
        chosen = received[:, aps[:, None, None], np.arange(received.shape[2])[:, None], used]
    return chosen.reshape(len(received), -1, len(used))
