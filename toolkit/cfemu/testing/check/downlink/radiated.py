"""Compares what an AP host puts on the air with its packets, and with the channels that its pilots gave away."""

import numpy as np

from cfemu.testing.check.data.hearing import Hearing
from cfemu.testing.check.data.rows import TABLE_TOLERANCE
from cfemu.testing.check.data.scene import Scene
from cfemu.testing.check.dialogue import DifferenceError
from cfemu.testing.check.downlink import as_samples, require_near
from cfemu_shared.arrays import Complexes
from cfemu_shared.protocol.downlink import Radiated

# Of the largest value: what the tables of the uniform quantiser leave open. It is far above any rounding.
_TOLERANCE = 2 * TABLE_TOLERANCE
# Complex Gaussian noise passes so many deviations once in 10¹⁵ values.
_NOISE_DEVIATIONS = 6


def sums_of(answer: Radiated, scene: Scene, symbols: int) -> Complexes:
    """What the host says arrives at every UE of the run. Shape (K, samples)."""
    shape = len(scene.doppler_hz), symbols * scene.symbol_samples
    return as_samples("sums", answer.sums, "<c16", shape) if answer.sums else np.zeros(shape, complex)


def require_transmitted(answer: Radiated, scene: Scene, sent: dict[int, Complexes]) -> None:
    """Checks `powers` and any `iq` against what each AP must have `sent`: (symbols, antennas, N + N_cp)."""
    if (aps := answer.powers.ap.tolist()) != list(sent):
        raise DifferenceError(f"`powers` must have rows for the APs {list(sent)}, not {aps}")
    if answer.iq:
        wanted = np.array([_by_antenna(symbols) for symbols in sent.values()])
        for ap, theirs, own in zip(sent, as_samples("iq", answer.iq, "<c8", wanted.shape), wanted, strict=True):
            require_near(f"in `iq` of AP {ap} (antennas, samples)", theirs, own, _TOLERANCE * np.abs(own).max())
    for (ap, symbols), got in zip(sent.items(), answer.powers.power, strict=True):
        power = scene.antennas * np.mean(np.abs(symbols[..., scene.shape["cyclic_prefix"] :]) ** 2)
        if not abs(got - power) <= 2 * _TOLERANCE * power:
            raise DifferenceError(f"the `power` of AP {ap} must be {power:.5g}, not {got:.5g}")


def require_sums(sums: Complexes, hearings: dict[int, Hearing], radiated: dict[int, Complexes]) -> None:
    """Checks Σ_l h_kl ∗ x_l at each UE, where the APs have `radiated` x (symbols, antennas, N + N_cp).

    The pilots show each tap of h up to their noise, whose part in the sum has the variance Σ σ²·|x|².
    """
    for ue, theirs in enumerate(sums):
        wanted, variance = np.zeros(len(theirs), complex), np.zeros(len(theirs))
        for ap, symbols in radiated.items():
            if ue in (hearing := hearings[ap]).scene.ues:
                for taps, samples in zip(hearing.channel(ue), _by_antenna(symbols), strict=True):
                    wanted += np.convolve(samples, taps)[: len(theirs)]
                    noise = np.full(len(taps), hearing.channel_noise(ue))
                    variance += np.convolve(np.abs(samples) ** 2, noise)[: len(theirs)]
        slack = _NOISE_DEVIATIONS * np.sqrt(variance) + _TOLERANCE * np.abs(wanted).max()
        # A host that convolves by FFT leaves some rounding where there is no signal.
        require_near(f"in `sums` of UE {ue}", theirs, wanted, slack + 1e-6)


def _by_antenna(symbols: Complexes) -> Complexes:
    return symbols.swapaxes(0, 1).reshape(symbols.shape[1], -1)
