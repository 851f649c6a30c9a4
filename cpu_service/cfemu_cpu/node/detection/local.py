"""Detection after local processing: the CPU weights the APs' streams, from statistics alone."""

from typing import NamedTuple

import numpy as np

from cfemu_cpu.node.detection.base import Detection, Knowledge, mean_where, require_time
from cfemu_cpu.node.expected import expected_training
from cfemu_cpu.node.weights import decoding_operations, decoding_weights
from cfemu_shared import progress, streams
from cfemu_shared.arrays import Bools, Complexes, Floats, Ints, pair_key
from cfemu_shared.phy.local import LocalProcessor
from cfemu_shared.phy.payload import Decoded
from cfemu_shared.protocol.data import Windows
from cfemu_shared.scenario.radio import Lsfd, Processing

# The statistics come from so many pairs of a draw and a subcarrier. A flat channel needs only one subcarrier.
_SAMPLES = 512
_SUBCARRIERS = 8
_VALUES_AT_ONCE = 2**20


class Moments(NamedTuple):
    """The moments of the gain g = v_klᴴ·h_il over fading and the band, for each link (k, l) and UE i."""

    mean: Complexes  # (links, K)
    variance: Floats  # (links, K)
    norm: Floats  # (links,): E‖v_kl‖²


def believed_moments(processing: Processing, known: Knowledge, seed: int, round_index: int) -> Moments:
    """The moments as the CPU expects them: it draws each AP's taps, and runs that AP's processing on them."""
    shape = (len(known.links), known.ues)
    moments = Moments(np.zeros(shape, dtype=np.complex128), np.zeros(shape), np.zeros(len(known.links)))
    for place, ap in enumerate(known.aps.tolist()):
        progress.report(place / len(known.aps))
        own = slice(*known.links.ap.searchsorted([ap, ap + 1]))
        windows, served = known.windows.between_aps(ap, ap), known.links.ue[own]
        local = LocalProcessor(processing, windows, served, known.senders, known.statistics, known.waveform)
        generator = streams.generator(seed, f"weights-{ap}", round_index)
        _fill(Moments(moments.mean[own], moments.variance[own], moments.norm[own]), local, windows, known, generator)
    return moments


def detect_locally(lsfd: Lsfd, known: Knowledge, moments: Moments, data: Decoded, present: Bools) -> Detection:
    """z = aᴴ·x over the streams x (links, symbols, 1, N) of the APs that are `present` (APs, symbols).

    Whatever `lsfd` gives, a is scaled by aᴴ·m_k/E|aᴴ·x|², for the least mean square error.
    """
    _, symbols, _, size = data.samples.shape
    detection, links = Detection.nothing(known.ues, symbols, size), known.links
    noise = moments.norm + mean_where(data.noise, present[known.aps.searchsorted(links.ap)])
    keys, work, sends = links.key, known.combinations(present), known.sends(present)

    def counted_with(aps: Ints) -> Bools:
        return sends if lsfd == "opt" else np.asarray(known.serves[:, aps].any(axis=1))

    if lsfd != "none":
        require_time(
            sum(len(ues) * decoding_operations(len(aps), int(counted_with(aps).sum())) for ues, aps, _ in work)
        )
    for place, (ues, aps, used) in enumerate(work):
        counted = counted_with(aps)
        detection.ap_set[ues[:, None], used] = place
        for ue in ues:
            progress.allow_stop()
            own = keys.searchsorted(pair_key(known.aps[aps], ue))
            wanted, means = moments.mean[own, ue], moments.mean[own][:, counted]
            # A link can be too weak for a float to hold the square of its combiner.
            scattered = np.maximum(moments.variance[own] @ counted + noise[own], 1e-300)
            weights = np.ones(len(own))
            if lsfd != "none":
                weights = decoding_weights(means[None], int(counted[:ue].sum()), scattered[None])[0]
            gain = weights.conj() @ wanted
            power = np.sum(np.abs(weights.conj() @ means) ** 2) + np.abs(weights) ** 2 @ scattered
            weights = weights * gain / max(power, 1e-300)
            detection.soft[ue, used] = np.tensordot(weights.conj(), data.samples[own[:, None], used, 0], axes=1)
            detection.gain[ue, used] = (weights.conj() @ wanted).real
    return detection


def _fill(
    moments: Moments, local: LocalProcessor, windows: Windows, known: Knowledge, generator: np.random.Generator
) -> None:
    """Fills in one AP's moments. A Gaussian channel is its estimate plus an independent error, which enters by C."""
    size, estimator = known.waveform.subcarriers, local.estimator
    count = 1 if estimator.length == 1 else min(_SUBCARRIERS, size)
    subcarriers, draws = (2 * np.arange(count) + 1) * size // (2 * count), _SAMPLES // count
    root = np.linalg.cholesky(estimator.tap_covariance)
    antennas, served = root.shape[-1], len(moments.norm)
    values = len(estimator.errors) * max(count * (served + antennas), estimator.length * antennas)
    step = max(_VALUES_AT_ONCE // values, 1)

    def drawn(number: int) -> tuple[Complexes, Complexes]:
        """Draws received taps, and the part of each estimated channel that depends on them."""
        if not known.statistics.is_gaussian:
            taps, channels = expected_training(estimator, windows, known.statistics, subcarriers, number, generator)
            return taps, channels[:, :, estimator.rows]
        parts = generator.standard_normal((number, *root.shape[:2], 2))
        taps = root @ np.moveaxis(parts.view(np.complex128)[..., 0], 0, -1) * np.sqrt(0.5)
        return taps, local.estimates(taps, local.estimated, subcarriers)

    rest = local.errors(np.arange(known.ues))
    if not known.statistics.is_gaussian:
        rest[local.estimated] = 0
    outer = np.zeros((served, antennas, antennas), dtype=np.complex128)
    for start in range(0, draws, step):
        taps, channels = drawn(min(step, draws - start))
        combiners = local.combiners(taps, subcarriers)
        gains = combiners.conj() @ channels.swapaxes(2, 3)
        moments.mean[:, local.estimated] += gains.mean(axis=0).sum(axis=0) / draws
        moments.variance[:, local.estimated] += (gains.real**2 + gains.imag**2).mean(axis=0).sum(axis=0) / draws
        outer += np.einsum("pdkm,pdkn->kmn", combiners, combiners.conj()) / (count * draws)
    through_errors = np.einsum("kmn,inm->ki", outer, rest).real
    moments.variance[:] += through_errors - np.abs(moments.mean) ** 2
    moments.norm[:] = np.trace(outer, axis1=1, axis2=2).real
