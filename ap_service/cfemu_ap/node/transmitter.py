"""What an AP makes of the downlink's packets, for each functional split. Without a packet it is silent in a symbol."""

import numpy as np

from cfemu_ap.node.processing import Heard, Processing
from cfemu_shared.arrays import Bytes, Complexes, Floats, find
from cfemu_shared.chain.moments import squared
from cfemu_shared.chain.precoding import amplitudes, mean_powers, precoded
from cfemu_shared.phy import qam
from cfemu_shared.pieces import in_pieces
from cfemu_shared.protocol.downlink import PrecoderScales
from cfemu_shared.protocol.power import OWN_RULE, LinkPowers
from cfemu_shared.protocol.table import LinkTable


def precode_locally(
    processing: Processing,
    heard: Heard,
    scales: PrecoderScales,
    shares: Floats,
    receivers: LinkTable,
    labels: Bytes,
    combs: int,
) -> Complexes:
    """X = Σ_k √(ρ_k/E‖v_k‖²)·conj(v_k)·s_k at one AP, over the `receivers` that it serves. Shape (packets, M, N).

    `scales` and the `shares` ρ of its power are those of its links. `labels` (packets, receivers, N) hold the bits.
    `mean_powers` explains the `combs`.
    """
    served, size, antennas = heard.links.ue, processing.waveform.subcarriers, heard.pilots.shape[1]
    local, taps = processing.processor(heard.windows, served), processing.taps(heard, heard.windows)[..., None]
    values = len(heard.windows) * antennas + local.estimator.length
    precoders = in_pieces(lambda band: local.precoders(taps, np.arange(size)[band])[:, 0], size, values)

    own_power = squared(precoders).sum(axis=2)
    mean_power = mean_powers(scales.norm**2, own_power, scales.own_weight, combs)
    amplitude = amplitudes(shares, mean_power)
    # A link that only this AP still holds gets no bits, and the bits of one that it has missed are of no use.
    row, has_bits = find(receivers.ue, served)
    symbols = qam.constellation(processing.form.modulation).take(labels[:, row[has_bits]].T)
    return precoded((precoders * amplitude[:, None])[:, has_bits], symbols)


def link_shares(scales: PrecoderScales, held: LinkPowers) -> Floats:
    """One AP's power for each link: as signalled, or else by its own rule. Together they never pass 1."""
    signalled = held.look_up(scales, held.downlink, missing=OWN_RULE)
    shares = np.where(signalled < 0, scales.share, signalled)
    return np.asarray(shares / max(shares.sum(), 1))
