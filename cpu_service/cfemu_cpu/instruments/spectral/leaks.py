"""The interference between subcarriers and symbols in the data, behind the combiners and precoders.

It comes over the same paths as the wanted signal, so it adds up over antennas and APs as that does, and cannot
stand in the bound as noise. Random data are sent through drawn channels instead, with the same data at every AP.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from cfemu_cpu.instruments.spectral.gains import Leaks, squared
from cfemu_cpu.instruments.spectral.trained import TrainedRound
from cfemu_shared import streams
from cfemu_shared.arrays import Complexes, Ints
from cfemu_shared.pieces import pieces

# Each draw of the channels meets so many draws of the data, which are spread over the subcarriers.
_DATA_DRAWS = 16
_VALUES_AT_ONCE = 2**22


class AtAp(NamedTuple):
    """A batch of draws at one AP. The vectors have their final weights, and the shape (P, draws, `served`, M)."""

    served: Ints
    combiners: Complexes
    precoders: Complexes
    heard: Ints
    impulse_responses: Complexes  # (`heard`, M, draws, taps)


def leaked_powers(
    trained: TrainedRound, subcarriers: Ints, draws: int, at_once: int, network: Callable[[range], Iterable[AtAp]]
) -> Leaks:
    """With J_il(ν) = Σ_g h_il(g)·b_i(g)·exp(−j2πνg/N), where b is what the FFT window lets leak:

        uplink: E|Σ_l v_klᴴ·Σ_i J_il|²        downlink: E|Σ_l (Σ_i s_i·w_il)ᴴ·J_kl|², with white symbols s

    Precoders are known on P subcarriers only. So the downlink counts on each what it leaks to the others, which
    over the band is what they leak to it. `network` draws the APs for a batch of up to `at_once` draws.
    """
    window, ues = trained.window, np.arange(len(trained.sends))
    generator = streams.generator(trained.air.seed, "leaks", trained.air.round_index)
    columns = _DATA_DRAWS if len(subcarriers) == 1 else len(subcarriers)
    at_once = max(min(at_once, _VALUES_AT_ONCE // (len(ues) * columns * trained.air.taps)), 1)
    fourier = window.fourier(subcarriers)

    def on_subcarriers(leak: Complexes) -> Complexes:
        """b(g)·exp(−j2πνg/N). Shape (K, draws, taps, columns)."""
        by_draw = leak.reshape(len(ues), -1, _DATA_DRAWS, leak.shape[-1]).swapaxes(2, 3)
        return np.asarray(by_draw.take(np.arange(columns) % _DATA_DRAWS, axis=3) * fourier)

    powers = np.zeros((2, len(ues), columns))
    for start in range(0, draws, at_once):
        batch = range(start, min(start + at_once, draws))
        leaked_in = on_subcarriers(window.leaked_in(ues, len(batch) * _DATA_DRAWS, generator))
        leaked_in[~trained.sends] = 0
        leaked_out = on_subcarriers(window.leaked_out(ues, len(batch) * _DATA_DRAWS, generator))
        symbols = np.exp(2j * np.pi * generator.random((columns, len(batch), len(ues), 1)))
        uplink, downlink = np.zeros((2, columns, len(batch), len(ues)), dtype=np.complex128)
        for ap in network(batch):
            trained.report_progress(start / draws, of_leaks=True)
            at_antennas = _through(ap, leaked_in).sum(axis=2, keepdims=True)
            uplink[..., ap.served] += np.sum(ap.combiners.conj() * at_antennas, axis=3)
            sent = np.sum(ap.precoders * symbols[:, :, ap.served], axis=2, keepdims=True)
            downlink[..., ap.heard] += np.sum(sent.conj() * _through(ap, leaked_out), axis=3)
        powers += squared(np.array([uplink, downlink])).sum(axis=2).swapaxes(1, 2) / draws
    return Leaks(*powers.reshape(2, len(ues), len(subcarriers), -1).mean(axis=3))


def _through(ap: AtAp, leak: Complexes) -> Complexes:
    """J of the UEs that the AP hears. Shape (columns, draws, `heard`, M)."""
    heard, antennas, draws, _ = ap.impulse_responses.shape
    leaked = np.empty((heard, draws, antennas, leak.shape[-1]), dtype=np.complex128)
    for piece in pieces(heard, leak[0].size):
        leaked[piece] = ap.impulse_responses[piece].swapaxes(1, 2) @ leak[ap.heard[piece]]
    return leaked.transpose(3, 1, 0, 2)
