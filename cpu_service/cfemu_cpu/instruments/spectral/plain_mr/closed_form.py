"""Second moments of the channel estimates, and their closed form."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from cfemu_cpu.instruments.spectral.subcarriers import sampled_subcarriers
from cfemu_cpu.instruments.spectral.trained import TrainedRound
from cfemu_shared import limits
from cfemu_shared.arrays import Complexes, Floats, Ints, batch_starts, pair_key, ragged_range, split_key
from cfemu_shared.errors import InputError
from cfemu_shared.phy.pilots import distinct_pilots, energy_shares, window_start
from cfemu_shared.phy.receiver import noise_gain
from cfemu_shared.protocol.links import Allocation, Grants
from cfemu_shared.protocol.session import Waveform

_PAIRS_AT_ONCE = 2**20


@dataclass(frozen=True)
class EstimateMoments:
    """Second moments of each link's estimate Ĥ, averaged over its N_sym symbols, at one antenna and P subcarriers.

    `power` is E|Ĥ|², shape (links, P). Row i of `cross` is E[Ĥ*·H] between the estimate of link
    `link[i]` and the channel from UE `ue[i]` to the same AP; all pairs without a row are uncorrelated.
    `cross_error` is the variance of each entry, if it was found by Monte Carlo.
    """

    power: Floats
    link: Ints
    ue: Ints
    cross: Complexes
    cross_error: Floats | None = None


def closed_form(trained: TrainedRound, grants: Grants) -> EstimateMoments:
    """The moments of the estimates in closed form, if the UEs send the pilots of these `grants`.

    A pilot of energy share e that starts Δ taps after a window puts the share q of its channel's power b into it.
    Then E[Ĥ*·H] = √e·b·q·exp(j2πνΔ/N), and E|Ĥ|² = Σ e·b·q + noise.
    """
    drop, waveform, links = trained.drop, trained.waveform, trained.links
    size, nu = waveform.subcarriers, sampled_subcarriers(waveform)
    slot, ue, offset = distinct_pilots(grants.slot, grants.ue, grants.offset)
    start, parts, pairs = window_start(offset, waveform), [], 0
    for link, sender in _near_pilots(links, slot, start, drop.model.drawn_taps, waveform):
        delta = (start[sender] - window_start(links.offset[link], waveform)) % size
        landed = _landed_power(trained, links[link], ue[sender], delta)
        lands = landed > 0
        parts.append((link[lands], ue[sender[lands]], delta[lands], landed[lands]))
        pairs += int(np.count_nonzero(lands))
        require_room(pairs * len(nu))
    link, ue, delta, landed = map(np.concatenate, zip(*parts, strict=True))

    energy = energy_shares(grants, drop.scenario)[ue]
    power = np.bincount(link, energy * landed, len(links)) + noise_gain(links.taps, waveform) / waveform.symbols
    turn = np.exp(2j * np.pi * np.outer(delta, nu) / size)
    cross = np.asarray((np.sqrt(energy) * landed)[:, None] * turn, dtype=complex)
    return EstimateMoments(np.tile(power[:, None], len(nu)), link, ue, cross)


def _near_pilots(
    links: Allocation, slot: Ints, start: Ints, channel_taps: int, waveform: Waveform
) -> Iterator[tuple[Ints, Ints]]:
    """The pairs of a link and a pilot whose channel may reach its window, in batches, by link and then by pilot."""
    size = waveform.subcarriers
    # Each pilot is listed a second time N taps later, so that a span which wraps round is still one range.
    places = pair_key(np.tile(slot, 2), np.concatenate([start, start + size]))
    order = places.argsort()
    earliest = pair_key(links.slot, (window_start(links.offset, waveform) - channel_taps + 1) % size)
    first, end = places[order].searchsorted([earliest, earliest + np.minimum(channel_taps - 1 + links.taps, size)])
    for batch in np.split(np.arange(len(links)), batch_starts(end - first, _PAIRS_AT_ONCE)[1:]):
        row, step = ragged_range(end[batch] - first[batch])
        row, pilot = split_key(np.sort(pair_key(row, order[first[batch][row] + step] % len(slot))))
        yield batch[row], pilot


def _landed_power(trained: TrainedRound, links: Allocation, ue: Ints, delta: Ints) -> Floats:
    """The power b·q in the window of each of `links`, from the pilot of `ue` that starts `delta` taps after it."""
    size, ap, window = trained.waveform.subcarriers, links.ap, links.taps
    below = partial(trained.gaussian_taps.power_below, trained.drop.taps(ue, ap))
    # The delay axis is cyclic, so a channel can enter a window directly or after wrapping round.
    return trained.gain[ue, ap] * (below(window - delta) + below(window - delta + size) - below(size - delta))


def require_room(moments: int) -> None:
    if moments > limits.RATE_VALUES:
        raise InputError(
            "spectral_efficiency: the pairs of estimate and interferer, times subcarriers, pass the limit of "
            f"{limits.RATE_VALUES:,}: use a smaller network, fewer APs for each UE, or more pilots"
        )
