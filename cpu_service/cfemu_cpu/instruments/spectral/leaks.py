"""Inter-carrier and inter-symbol interference (ICI and ISI, or "leaks") in the data, after combining and precoding.

It comes over the same paths as the wanted signal, so it adds up over antennas and APs as that does, and cannot
stand in the bound as noise. Random data are sent through drawn channels instead, with the same data at every AP.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from cfemu_cpu.instruments.spectral.trained import TrainedRound
from cfemu_shared import progress, streams
from cfemu_shared.arrays import Complexes, Floats, Ints, distinct
from cfemu_shared.chain.moments import squared
from cfemu_shared.pieces import batches

# Each draw of the channels meets so many draws of the data, which are spread over the subcarriers. Fewer must
# do where very many UEs have very many taps.
_DATA_DRAWS = 16
_VALUES_AT_ONCE = 2**22


class Leaks(NamedTuple):
    """The ICI and ISI power at each UE's output: what other subcarriers and symbols put into it. Shapes (K, P)."""

    uplink: Floats | float = 0
    downlink: Floats | float = 0


class ApDraws(NamedTuple):
    """A batch of draws at one AP. Combiners and precoders include their weights, with shape (P, draws, `served`, M)."""

    served: Ints
    combiners: Complexes
    precoders: Complexes
    heard: Ints
    impulse_responses: Complexes  # (`heard`, M, draws, taps)


class NetworkDraws(NamedTuple):
    """All APs' draws: `draw` gives a batch of up to `at_once` of the `draws`. `heard` lists the UEs that APs hear."""

    draw: Callable[[range], Iterable[ApDraws]]
    subcarriers: Ints
    heard: Ints
    draws: int
    at_once: int


def leaked_powers(trained: TrainedRound, network: NetworkDraws) -> Leaks:
    """The ICI and ISI powers. With J_il(ν) = Σ_g h_il(g)·b_i(g)·exp(−j2πνg/N), where b is the FFT window's leak:

        uplink: E|Σ_l v_klᴴ·Σ_i J_il|²        downlink: E|Σ_l (Σ_i s_i·w_il)ᴴ·J_kl|², with white symbols s

    Precoders are known on P subcarriers only. So the downlink counts on each what it leaks to the others, which
    over the band is what they leak to it.
    """
    window, ues, heard = trained.window, len(trained.sends), distinct(network.heard)
    subcarriers = network.subcarriers
    generator = streams.generator(trained.air.seed, "leaks", trained.air.round_index)
    room = _VALUES_AT_ONCE // max(len(heard) * trained.air.taps, 1)
    data_draws = max(min(_DATA_DRAWS, room), 1)
    # A subcarrier that stands for all is taken once for each draw of the data.
    fourier = window.fourier(subcarriers if len(subcarriers) > 1 else subcarriers.repeat(data_draws))
    columns = fourier.shape[1]
    at_once = max(min(network.at_once, room // data_draws, _VALUES_AT_ONCE // (ues * columns)), 1)

    powers = np.zeros((2, ues, columns))
    for batch in batches(range(network.draws), at_once):
        shape = len(heard), data_draws, len(batch), trained.air.taps
        leaked_in = window.leaked_in(heard, data_draws * len(batch), generator).reshape(shape)
        leaked_in *= np.sqrt(trained.sent_shares[heard, None, None, None])
        leaked_out = window.leaked_out(heard, data_draws * len(batch), generator).reshape(shape)
        symbols = np.exp(2j * np.pi * generator.random((columns, len(batch), ues, 1)))
        uplink, downlink = np.zeros((2, columns, len(batch), ues), dtype=np.complex128)
        for ap in network.draw(batch):
            trained.report_progress(batch.start / network.draws, of_leaks=True)
            rows = heard.searchsorted(ap.heard)
            at_antennas = _through(ap.impulse_responses, leaked_in, rows, fourier).sum(axis=2, keepdims=True)
            uplink[..., ap.served] += np.sum(ap.combiners.conj() * at_antennas, axis=3)
            sent = np.sum(ap.precoders * symbols[:, :, ap.served], axis=2, keepdims=True)
            at_ues = sent.conj() * _through(ap.impulse_responses, leaked_out, rows, fourier)
            downlink[..., ap.heard] += at_ues.sum(axis=3)
        powers += squared(np.array([uplink, downlink])).sum(axis=2).swapaxes(1, 2) / network.draws
    return Leaks(*powers.reshape(2, ues, len(subcarriers), -1).mean(axis=3))


def _through(impulse_responses: Complexes, leak: Complexes, rows: Ints, fourier: Complexes) -> Complexes:
    """The leak J after the channels. `leak` is (UEs, data draws, draws, taps). Gives (columns, draws, `rows`, M)."""
    ues, antennas, draws, taps = impulse_responses.shape
    data_draws, columns = leak.shape[1], fourier.shape[1]
    leaked = np.empty((columns, ues * antennas * draws), dtype=np.complex128)
    for index in range(min(data_draws, columns)):
        progress.allow_stop()
        by_tap = impulse_responses * leak[rows, index, None]
        leaked[index::data_draws] = fourier[:, index::data_draws].T @ by_tap.reshape(-1, taps).T
    return leaked.reshape(columns, ues, antennas, draws).transpose(0, 3, 1, 2)
