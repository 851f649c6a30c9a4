"""Warnings on power control."""

from collections.abc import Collection, Iterator

from cfemu_cpu.caveats.situation import Situation
from cfemu_cpu.instruments.record import Metrics
from cfemu_cpu.node.power.given import FIELDS, GivenPowers
from cfemu_cpu.node.problem import Problem
from cfemu_shared.scenario.code import outside_deciders, value_of

UNCONVERGED = (
    "power: a solver stopped before it had converged, so its powers are within the limits but may be short of the "
    "optimum. The metric power_unconverged shows the rounds"
)


def power_warnings(situation: Situation) -> Iterator[str]:
    scenario = situation.scenario
    data, rates = scenario.data, scenario.spectral_efficiency
    if data and rates and data.has_downlink and scenario.plans_downlink_powers and data.combiner != rates.processing:
        instead = "those powers with another" if data.is_central == rates.is_central else '"fractional" in its place'
        yield (
            f"power.downlink works on the terms of the data's precoder, {data.combiner}, and [spectral_efficiency] "
            f"rates {instead}: give both the same processing"
        )
    if scenario.downlink_data and rates and scenario.ap_power_dbm != rates.ap_power_dbm:
        yield (
            f"an AP has {scenario.ap_power_dbm:g} dBm for the downlink's data, and {rates.ap_power_dbm:g} dBm in "
            "se_downlink: set spectral_efficiency.ap_power_dbm alone to give both the same"
        )
    has_small_cells = (scenario.scheduler.scheme, scenario.scheduler.association) == ("pool", "small-cell")
    if has_small_cells and scenario.power.uplink == "fractional":
        yield 'power.uplink = "fractional" weighs UEs that share an AP, so in small cells all send at full power'
    if not (data and rates and situation.has_uplink_data_terms):
        return
    if data.combiner != rates.processing or (not data.is_central and data.weighting != rates.lsfd):
        yield (
            f"power.uplink works on the terms of the data's receiver, {data.combiner}, and [spectral_efficiency] rates "
            "those powers with another: give both the same processing and lsfd"
        )


def round_power_warnings(problem: Problem, given: GivenPowers, metrics: Metrics) -> list[str]:
    """The warnings for a round that was played with these powers from outside. A run keeps each text once."""
    return given_power_warnings(problem, given) + ([UNCONVERGED] if metrics.get("power_unconverged") else [])


def given_power_warnings(problem: Problem, given: GivenPowers, function_keys: Collection[str] = ()) -> list[str]:
    """Only the user's process knows the `function_keys`: the rules outside the CPU that have a function."""
    scenario = problem.scenario
    if given.arrays and not problem.updates:
        every = scenario.scheduler.update_every
        return [f"powers that are given to a step have no effect between updates: scheduler.update_every is {every}"]
    return [
        f"powers that were given to steps stand in for {key} = {value_of(scenario, key)!r}, "
        "so the scenario alone does not repeat this run"
        for key, name in FIELDS.items()
        if name in given.arrays and (key in function_keys or key not in outside_deciders(scenario))
    ]
