"""Detection with the combiners of the CPU: z = vᴴ·y, over the APs whose packets came."""

import numpy as np

from cfemu_cpu.node.combiner import Clustering, Formed, batch_size
from cfemu_cpu.node.compiled import vectorised
from cfemu_cpu.node.detection.base import Detection, mean_where, require_time
from cfemu_cpu.node.detection.estimates import CpuEstimator
from cfemu_shared import progress
from cfemu_shared.arrays import Bools, Complexes, Ints
from cfemu_shared.phy.payload import Decoded
from cfemu_shared.pieces import batches

# For more UEs in a cluster, a matrix product repays the copying that it needs.
_FEW_UES = 8
# So many multiplications are far below the limit and need no batches, so an upper bound will do for their number.
_FEW_OPERATIONS = 2**30


def detect_centrally(estimator: CpuEstimator, data: Decoded, present: Bools, keeps: bool) -> Detection:
    """Combines the subcarriers in `data` (APs, symbols, M, N), of the packets that are `present` (APs, symbols).

    A missing AP is missing from the whole system of equations, as if it served nobody. If it `keeps` them, the
    combiners that can also precode stay in `estimator.formed`.
    """
    known = estimator.known
    _, symbols, antennas, size = data.samples.shape
    noise = 1 + mean_where(data.noise, present)
    # An antenna of which a quantiser sends nothing is no part of any channel.
    is_mute = ~np.asarray(data.samples.any(axis=(1, 3)))
    estimates = estimator.estimates.without(is_mute)
    # Precoders know neither of the uplink's quantiser nor of its powers.
    keeps &= not (known.powers or data.noise.any() or is_mute.any())
    if known.powers:
        estimates = estimates.at_powers(known.powers.planned)
    clustering = Clustering(
        known.combining, known.serves, known.sends(present), estimates.row >= 0, estimates.errors, noise
    )
    work = known.combinations(present)
    operations = np.repeat([clustering.most_operations(ues, aps) for ues, aps, _, _ in work], [len(w[2]) for w in work])
    if size * operations.sum() > _FEW_OPERATIONS:
        operations = np.concatenate([clustering.operations(ues, aps, came) for ues, aps, came, _ in work])
    require_time(size * operations.sum())

    detection, y = Detection.nothing(known.ues, symbols, size), data.samples
    applying = max(len(ues) * len(aps) for ues, aps, _, _ in work) * symbols * antennas
    for band in batches(range(size), batch_size(estimates.taps[0].size, operations.max() + applying)):
        responses, row = estimates.frequency_responses(np.array(band), size), estimates.row
        for place, (ues, aps, came, when) in enumerate(work):
            for done, cluster in enumerate(clustering.subsets(ues, aps, came)):
                progress.report((band.start + len(band) * (place + done / len(came)) / len(work)) / size)
                combiners, _ = cluster.combiners(responses, row)
                used = when[done]
                if not known.combining.is_aligned:
                    turn(combiners, responses, row[ues[:, None], cluster.aps])
                if keeps and len(band) == size and len(cluster.aps) == len(aps):
                    estimator.formed[clustering.key(ues, aps)] = Formed(cluster, combiners)
                _add((ues, cluster.aps, used), band.start, combiners, responses, row, y, detection)
                if len(ues) > _FEW_UES:
                    inputs = y[cluster.aps[:, None], used, :, band.start : band.stop].transpose(3, 0, 2, 1)
                    soft = combiners.reshape(len(band), len(ues), -1).conj() @ inputs.reshape(len(band), -1, len(used))
                    detection.soft[ues[:, None], used, band.start : band.stop] = soft.transpose(1, 2, 0)
    return detection


@vectorised
def turn(v: Complexes, h: Complexes, rows: Ints) -> None:
    """Turns each v so that vᴴ·ĥ_k is real and positive, as MMSE's is. ĥ_k lies in the `rows` (UEs, APs) of `h`."""
    for n, k in np.ndindex(v.shape[:2]):
        gain = 0j
        for ap, m in np.ndindex(v.shape[2:]):
            gain += complex(v[n, k, ap, m].conjugate() * h[n, rows[k, ap], m])
        phase = gain / abs(gain) if gain != 0 else 1 + 0j
        for ap, m in np.ndindex(v.shape[2:]):
            v[n, k, ap, m] *= phase


@vectorised
def _add(
    chosen: tuple[Ints, Ints, Ints], start: int, v: Complexes, h: Complexes, row: Ints, y: Complexes, to: Detection
) -> None:
    """Adds vᴴ·ĥ_k of the `chosen` UEs, APs and symbols from the subcarrier `start` on, and for few UEs z = vᴴ·y."""
    ues, aps, symbols = chosen
    for k, ue in enumerate(ues):
        weights, gain = np.empty(len(v), np.complex128), np.zeros(len(v))
        for place, m in np.ndindex(v.shape[2:]):
            for n in range(len(v)):
                weights[n] = v[n, k, place, m].conjugate()
                gain[n] += (weights[n] * h[n, row[ue, aps[place]], m]).real
            for symbol in symbols if len(ues) <= _FEW_UES else symbols[:0]:
                soft, received = to.soft[ue, symbol, start:], y[aps[place], symbol, m, start:]
                for n in range(len(v)):
                    soft[n] += weights[n] * received[n]
        for symbol in symbols:
            to.ap_set[ue, symbol] = symbols[0]
            for n in range(len(v)):
                to.gain[ue, symbol, start + n] = gain[n]
