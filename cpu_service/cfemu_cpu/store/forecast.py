"""The room that a run will need in the store, before it has played a round."""

import numpy as np

from cfemu_cpu.instruments.record import Capture
from cfemu_cpu.instruments.symbols import VIEW_POINTS
from cfemu_cpu.node.planner import Planner
from cfemu_cpu.results.run import SPARE_ROUNDS
from cfemu_cpu.rounds.observation import observe
from cfemu_cpu.store.packing import pack
from cfemu_shared.scenario import Scenario
from cfemu_shared.scenario.scheduler import BUILT_IN_SCHEMES
from cfemu_shared.scenario.script import Script
from cfemu_shared.world.history import World

# The size of a round without links: its metrics, its wire and its keys.
LEAST_ROUND_BYTES = 400

# The noise in an MSE, a rate or a sample leaves only its exponent to compress.
_NOISY_BYTES = 7.2
_MOST_BYTES_PER_LINK = 58
_PAGES_PER_DATA = 1.1


def kept_rounds(scenario: Scenario) -> int:
    return min(scenario.rounds, (scenario.keep_rounds or scenario.rounds) + SPARE_ROUNDS)


def run_bytes(scenario: Scenario, capture: Capture, round_bytes: int) -> int:
    """A run's size, with its views, the unused parts of pages, and the log's copy of the newest round."""
    rounds = kept_rounds(scenario)
    views_bytes = min(capture.view_rounds, rounds) * view_bytes(scenario)
    return round(_PAGES_PER_DATA * ((rounds + 1) * round_bytes + views_bytes))


def view_bytes(scenario: Scenario) -> int:
    """The size of the delay profiles and constellations that the dashboard shows of a round."""
    network = scenario.network
    return network.aps * scenario.radio.subcarriers + 2 * VIEW_POINTS * network.ues * _data_directions(scenario)


def most_round_bytes(scenario: Scenario, capture: Capture) -> int:
    """An upper bound on `round_bytes` that needs no plan."""
    network = scenario.network
    links_bytes = _MOST_BYTES_PER_LINK * network.ues * (network.aps + 1)
    slots = scenario.scheduler.pilots
    return 10 * LEAST_ROUND_BYTES + links_bytes + _iq_bytes(scenario, capture, network.aps * slots)


def round_bytes(scenario: Scenario, capture: Capture) -> int:
    """A round's size by the plan of round 0, without views, a trace or frames. A user's scheme counts no link."""
    per_ue = 2 * (scenario.spectral_efficiency is not None) + 2 * _data_directions(scenario)
    per_ue += scenario.signals_uplink_powers
    size_bytes = LEAST_ROUND_BYTES + _NOISY_BYTES * per_ue * scenario.network.ues
    if scenario.scheduler.scheme in BUILT_IN_SCHEMES:
        drop = World(Script(scenario)).move_to(0)
        links = Planner(drop.scenario).decide(observe(drop, 0)).plan.links
        power_dbm = drop.rx_power_dbm[links.ue, links.ap]
        columns = vars(links) | {"rx_power_dbm": power_dbm}
        if scenario.radio.powers == "absolute":
            columns["mse_theory"] = links.taps * np.power(10, -power_dbm / 10)
        size_bytes += len(pack(columns)) + _NOISY_BYTES * len(links) * (1 + scenario.has_downlink)
        size_bytes += _iq_bytes(scenario, capture, len(links.observations))
    return round(size_bytes)


def _data_directions(scenario: Scenario) -> int:
    return bool(scenario.uplink_data) + bool(scenario.downlink_data)


def _iq_bytes(scenario: Scenario, capture: Capture, observations: int) -> int:
    return round(capture.iq * observations * scenario.radio.antennas * scenario.radio.pilot_samples * _NOISY_BYTES)
