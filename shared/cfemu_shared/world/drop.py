"""One state of the network, and how an independent one is drawn."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cfemu_shared import streams
from cfemu_shared.arrays import Floats, Ints, pair_key
from cfemu_shared.scenario import Scenario
from cfemu_shared.world import path_loss
from cfemu_shared.world.channels import ChannelModel, channel_model, traced_model
from cfemu_shared.world.moves import Moves
from cfemu_shared.world.propagation import correlated_between_ues, squared_distances_m2


@dataclass(frozen=True)
class Drop:
    """One state of the network. `index` keys the draws that last as long as it: the round, or 0 with mobility."""

    scenario: Scenario
    model: ChannelModel
    index: int
    ap_positions_m: Floats  # (L, 3)
    ue_positions_m: Floats  # (K, 3)
    rx_power_dbm: Floats  # (K, L); −inf is no link
    tap_matrix: Ints | None  # (K, L), or None if taps are drawn link by link, as they are asked for
    k_factors_db: Floats | None  # (K, L), if the scenario gives them link by link; −inf is no direct path
    speeds_mps: Floats | None = None  # (K,), or None without mobility

    def taps(self, ue: Ints, ap: Ints) -> Ints:
        """The true length G of these links' channels, in taps."""
        if self.tap_matrix is not None:
            return self.tap_matrix[ue, ap]
        return self.model.lengths(self.scenario.seed, self.index, ue, ap)

    def known_taps(self, ue: Ints, ap: Ints) -> Ints:
        """The length G as the CPU and the APs believe it. A channel beyond N is never taken for a shorter one."""
        radio, taps = self.scenario.radio, self.taps(ue, ap)
        if not (radio.tap_error_std or radio.tap_error_mean):
            return taps
        draws = streams.complex_gaussian(self.scenario.seed, "tap-error", self.index, pair_key(ap, ue))
        error = radio.tap_error_mean + np.rint(radio.tap_error_std * np.sqrt(2) * draws.real).astype(np.int64)
        return np.where(taps > radio.subcarriers, taps, np.clip(taps + error, 1, radio.subcarriers))


class Site:
    """What all drops of a scenario have in common, until an event sets a key."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        network = scenario.network
        self._ap_positions_m = _with_heights(network.ap_positions, network.ap_height_m)
        self._ue_positions_m = _with_heights(network.ue_positions, 0)
        self.model, self.tap_matrix, self._measured_dbm = _traced(scenario) if network.paths else _given(scenario)
        self.k_factors_db = _in_db(network.rician_k_db) if isinstance(network.rician_k_db, list) else None

    @cached_property
    def bounds_m(self) -> tuple[Floats, Floats]:
        """The lower and upper corner (x, y) of the region in which nodes are dropped and move."""
        side_m = self.scenario.network.area_m
        given = [p[:, :2] for p in (self._ap_positions_m, self._ue_positions_m) if p is not None]
        if self.scenario.mobility and self.scenario.mobility.trace:
            given.append(np.array(self.scenario.mobility.trace)[:, 2:4])
        if all(p.min() >= 0 and p.max() <= side_m for p in given):
            return np.zeros(2), np.full(2, side_m)
        low, high = np.concatenate(given).min(axis=0), np.concatenate(given).max(axis=0)
        margin_m = np.maximum(side_m - (high - low), 0) / 2
        return low - margin_m, high + margin_m

    def positions_m(self, index: int) -> tuple[Floats, Floats]:
        """The positions of the APs (L, 3) and of the UEs (K, 3) in drop `index`."""
        network = self.scenario.network
        return (
            self._placed(self._ap_positions_m, network.aps, network.ap_height_m, "ap-positions", index),
            self._placed(self._ue_positions_m, network.ues, 0, "ue-positions", index),
        )

    def shadowing_db(self, index: int) -> Floats:
        """The shadowing in drop `index`, as independent N(0, σ²) values. Shape (K, L)."""
        scenario = self.scenario
        generator = streams.generator(scenario.seed, "shadowing", index)
        values = generator.standard_normal((scenario.network.ues, scenario.network.aps))
        values *= scenario.radio.shadowing_db
        return values

    def rx_power_dbm(self, ap_positions_m: Floats, ue_positions_m: Floats, shadowing_db: Floats) -> Floats:
        """The received power P: as measured, or its median less the shadowing Z. Shape (K, L), −inf for no link.

        `shadowing_db` is independent from UE to UE, and gets here the correlation that their positions give it.
        """
        power_dbm, network, radio = self._measured_dbm, self.scenario.network, self.scenario.radio
        if power_dbm is None:
            if radio.shadowing_correlation_m:
                apart_m2 = squared_distances_m2(ue_positions_m, ue_positions_m, network)
                shadowing_db = correlated_between_ues(shadowing_db, apart_m2, radio.shadowing_correlation_m)
            distance_m2 = squared_distances_m2(ue_positions_m, ap_positions_m, network)
            power_dbm = path_loss.rx_power_dbm(distance_m2, shadowing_db, radio)
        return power_dbm if self.tap_matrix is None else np.where(self.tap_matrix > 0, power_dbm, -np.inf)

    def drop(self, index: int, moves: Moves | None = None) -> Drop:
        aps, ues = self.positions_m(index)
        if moves and moves.places_m:
            ues = moves.put(ues, list(moves.places_m))
        power_dbm = self.rx_power_dbm(aps, ues, self.shadowing_db(index))
        return Drop(self.scenario, self.model, index, aps, ues, power_dbm, self.tap_matrix, self.k_factors_db)

    def _placed(self, given: Floats | None, count: int, height_m: float, purpose: str, index: int) -> Floats:
        if given is not None:
            return given
        low, high = self.bounds_m
        positions = np.full((count, 3), float(height_m))
        positions[:, :2] = streams.generator(self.scenario.seed, purpose, index).random((count, 2))
        positions[:, :2] = low + (high - low) * positions[:, :2]
        return positions


class _FixedLinks(NamedTuple):
    """The channel model, and G and the powers, each (K, L), where no drop draws them."""

    model: ChannelModel
    taps: Ints | None
    rx_power_dbm: Floats | None


def _given(scenario: Scenario) -> _FixedLinks:
    network = scenario.network
    taps = longest_given = power_dbm = None
    if network.taps is not None:
        taps = np.nan_to_num(np.array(network.taps, dtype=float)).astype(np.int64)
        # What lies beyond N is cut off.
        longest_given = min(int(taps.max()), scenario.radio.subcarriers)
    if network.rx_power_dbm is not None:
        power_dbm = _in_db(network.rx_power_dbm)
    return _FixedLinks(channel_model(scenario.radio, longest_given, is_rician=network.is_rician), taps, power_dbm)


def _traced(scenario: Scenario) -> _FixedLinks:
    model, gain = traced_model(scenario.network.paths or [], scenario.radio)
    ue, ap = np.arange(scenario.network.ues)[:, None], np.arange(scenario.network.aps)
    gain_db = 10 * np.log10(gain, out=np.full(gain.shape, -np.inf), where=gain > 0)
    return _FixedLinks(model, model.lengths(scenario.seed, 0, ue, ap), scenario.radio.tx_power_dbm + gain_db)


def _in_db(rows: list[list[float | None]]) -> Floats:
    """A matrix in dB or dBm, with −inf for each empty cell."""
    return np.asarray(np.nan_to_num(np.array(rows, dtype=float), nan=-np.inf))


def _with_heights(rows: list[list[float]] | None, height_m: float) -> Floats | None:
    if rows is None:
        return None
    return np.pad(np.array(rows, dtype=float), ((0, 0), (0, 3 - len(rows[0]))), constant_values=height_m)
