"""The true channels that the air needs in a round. For the training, their number grows with the links alone."""

import numpy as np

from cfemu_shared.arrays import Bools, Floats, Ints, distinct, is_in, join, pair_key, split_key
from cfemu_shared.protocol.links import Allocation, Bearings, Channels, DirectPaths, Grants
from cfemu_shared.protocol.table import LinkTable
from cfemu_shared.world.drop import Drop
from cfemu_shared.world.propagation import power_backoff_db, wrapped_m


def audible_channels(drop: Drop, allocation: Allocation, grants: Grants, observations: Ints) -> Channels:
    """The channels of each allocated link, and from each UE that sends in a slot to each AP that observes it."""
    listener, listen_slot = split_key(observations)
    send_slot, sender = split_key(distinct(pair_key(grants.slot, grants.ue)))
    heard_by, heard = join(send_slot, listen_slot)
    keys = distinct(np.concatenate([allocation.key, pair_key(listener[heard_by], sender[heard])]))
    ap, ue = split_key(keys)
    channels = true_channels(drop, ue, ap, granted=is_in(keys, allocation.key) | is_in(keys, grants.key))
    return channels if channels.gain.all() else channels[channels.gain > 0]


def all_channels(drop: Drop, aps: Ints) -> Channels:
    """The channels from every UE to each of the ascending `aps`, with absolute powers."""
    ues = drop.scenario.network.ues
    ap, ue = aps.repeat(ues), np.tile(np.arange(ues), len(aps))
    channels = Channels(ap=ap, ue=ue, taps=drop.taps(ue, ap), gain=gain_over_noise(drop, ue, ap))
    return channels[channels.gain > 0]


def true_channels(drop: Drop, ue: Ints, ap: Ints, granted: Bools) -> Channels:
    """Length and mean power of any links. `granted` marks those that an AP or a UE takes for its own."""
    if drop.scenario.radio.powers == "absolute":
        gain = gain_over_noise(drop, ue, ap)
    else:
        # The paper gives a link unit power. An interferer below the mask is weaker by its shortfall.
        shortfall_db = np.maximum(drop.scenario.scheduler.threshold_dbm - drop.rx_power_dbm[ue, ap], 0)
        gain = np.where(granted, 1.0, 10 ** (-shortfall_db / 10))
    return Channels(ap=ap, ue=ue, taps=drop.taps(ue, ap), gain=gain)


def gain_over_noise(drop: Drop, ue: Ints, ap: Ints) -> Floats:
    """b_kl: the received power after power control, over the noise power."""
    radio = drop.scenario.radio
    power_dbm = drop.rx_power_dbm[ue, ap]
    if radio.power_control:
        power_dbm = power_dbm - power_backoff_db(drop.rx_power_dbm, radio)[ue]
    return np.asarray(10 ** ((power_dbm - radio.noise_power_dbm) / 10))


def bearings(drop: Drop, links: LinkTable) -> Bearings | None:
    """The direction in which each AP sees its UE, with any K-factor. None where the fading depends on neither."""
    network = drop.scenario.network
    if not (drop.scenario.has_local_scattering or network.is_rician):
        return None
    offset_m = drop.ue_positions_m[links.ue] - drop.ap_positions_m[links.ap]
    (east_m, north_m), below_m = wrapped_m(offset_m[:, :2], network).T, -offset_m[:, 2]
    ground_m = np.hypot(east_m, north_m)
    found = Bearings.of(links, azimuth_rad=np.arctan2(north_m, east_m), elevation_rad=np.arctan2(below_m, ground_m))
    if not network.is_rician:
        return found
    return DirectPaths.of(found, k_factor=10 ** (_k_factors_db(drop, links, np.hypot(ground_m, below_m)) / 10))


def _k_factors_db(drop: Drop, links: LinkTable, distance_m: Floats) -> Floats:
    setting = drop.scenario.network.rician_k_db
    if drop.k_factors_db is not None:
        return drop.k_factors_db[links.ue, links.ap]
    return 13 - 0.03 * distance_m if setting == "distance" else np.full(len(links), setting, dtype=float)
