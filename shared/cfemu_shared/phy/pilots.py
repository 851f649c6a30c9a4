"""The pilot transmitter: it turns an offset into a pilot on the subcarriers, and that into time-domain samples."""

import math
from functools import lru_cache

import numpy as np

from cfemu_shared.arrays import Complexes, Floats, Ints, distinct, is_ascending, pair_key, split_key
from cfemu_shared.phy.ofdm import to_samples
from cfemu_shared.protocol.links import Grants
from cfemu_shared.protocol.session import Waveform
from cfemu_shared.scenario import Scenario

# Up to this size, all pilots of a waveform are computed once and kept.
_TABLE_SAMPLES = 2**18


@lru_cache(maxsize=8)
def base_pilot(subcarriers: int) -> Complexes:
    """The Zadoff–Chu sequence X(ν) = exp(−jπ·ν·(ν + N mod 2)/N), of unit modulus. Shape (N,)."""
    nu = np.arange(subcarriers)
    return np.asarray(np.exp(-1j * np.pi * (nu * (nu + subcarriers % 2) % (2 * subcarriers)) / subcarriers))


def comb_amplitude(waveform: Waveform) -> float:
    """Amplitude on the subcarriers of a comb: √(N/P) under the total power constraint, else 1."""
    return math.sqrt(waveform.subcarriers / waveform.comb_size) if waveform.boost else 1.0


def window_start(offset: Ints, waveform: Waveform) -> Ints:
    """The tap of the receiver's delay profile at which the channel of each offset begins."""
    if waveform.pilot == "shift":
        return offset % waveform.subcarriers
    width = waveform.comb_size if waveform.pilot == "comb" else waveform.cyclic_prefix
    return offset % waveform.combs * width


def spectra(offset: Ints, waveform: Waveform) -> Complexes:
    """The pilots on their subcarriers. Shape (len(offset), N).

    A shift by n is X(ν)·exp(−j2πνn/N). Comb c of U is X(ν) on ν = c, c + U, … and 0 elsewhere.
    """
    size = waveform.subcarriers
    nu = np.arange(size)
    if waveform.pilot == "comb":
        combs = waveform.combs
        active = (nu % combs == offset[:, None] % combs) & (nu < combs * waveform.comb_size)
        return np.asarray(base_pilot(size) * active * comb_amplitude(waveform))
    ramp = np.exp(-2j * np.pi * nu / size)
    return base_pilot(size) * ramp[nu * window_start(offset, waveform)[:, None] % size]


def distinct_pilots(slot: Ints, ue: Ints, offset: Ints) -> tuple[Ints, Ints, Ints]:
    """The distinct triples (slot, UE, offset), ascending. A UE sends a pilot once, however many APs granted it."""
    sender = pair_key(slot, ue)
    if is_ascending(sender):
        return slot, ue, offset
    senders, row = np.unique(sender, return_inverse=True)
    row, offset = split_key(distinct(pair_key(row, offset)))
    return *split_key(senders[row]), offset


def energy_shares(grants: Grants, scenario: Scenario) -> Floats:
    """Each UE's energy per pilot, over that of a full pilot: 1, or with `per-ue` 1/(its pilots). Shape (K,)."""
    ues = scenario.network.ues
    if scenario.radio.pilot_energy == "per-pilot":
        return np.ones(ues)
    _, sender, _ = distinct_pilots(grants.slot, grants.ue, grants.offset)
    return 1 / np.maximum(np.bincount(sender, minlength=ues), 1)


def transmit(offset: Ints, waveform: Waveform) -> Complexes:
    """Each pilot in time: its unitary IFFT with a cyclic prefix, repeated for N_sym symbols.

    Shape (len(offset), N_sym·(N + N_cp)), as the complex64 that goes on the wire.
    """
    if waveform.subcarriers * waveform.samples <= _TABLE_SAMPLES:
        return _every_pilot(waveform).take(offset % _period(waveform), axis=0)
    offsets = distinct(offset)
    return _modulate(offsets, waveform).take(offsets.searchsorted(offset), axis=0)


def _period(waveform: Waveform) -> int:
    """How many different pilots there are."""
    return waveform.subcarriers if waveform.pilot == "shift" else waveform.combs


@lru_cache(maxsize=8)
def _every_pilot(waveform: Waveform) -> Complexes:
    return _modulate(np.arange(_period(waveform)), waveform)


def _modulate(offsets: Ints, waveform: Waveform) -> Complexes:
    return np.tile(to_samples(spectra(offsets, waveform), waveform), waveform.symbols)
