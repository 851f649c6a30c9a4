"""How much of a round a sweep runs, and which metrics that gives."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Literal, get_args

from cfemu.inprocess import own_schedule, records
from cfemu.output.directions import DOWNLINK
from cfemu_cpu.caveats.schemes import IDLE_COLOURING
from cfemu_cpu.instruments import measures
from cfemu_cpu.instruments.planned import schedule_metrics
from cfemu_cpu.instruments.record import Metrics, Record
from cfemu_cpu.instruments.summary import POOLED
from cfemu_cpu.node.planner import Planner
from cfemu_cpu.node.problem import Candidates
from cfemu_cpu.rounds.phases import ASSOCIATION, ROUND, SIGNALLING
from cfemu_cpu.rounds.state import RoundState
from cfemu_shared.errors import InputError
from cfemu_shared.nearest import nearest
from cfemu_shared.scenario import Control, Fronthaul, Scenario, Timing, parse_scenario
from cfemu_shared.scenario.data import Directions
from cfemu_shared.scenario.script import Script
from cfemu_shared.world.drop import Drop, Site
from cfemu_shared.world.history import World
from cfemu_shared.world.outages import Outages

# Each stage includes those before it.
Stage = Literal["association", "signalling", "radio"]
_PHASES = {"signalling": SIGNALLING, "radio": ROUND}
# What a network is for: the rates of its UEs, and their throughputs. Each has the metric of its mean or its sum.
RESULTS = {
    "throughput_mbps": "throughput_mbps",
    "downlink_throughput_mbps": "downlink_throughput_mbps",
    "se_uplink": "se_uplink_avg",
    "se_downlink": "se_downlink_avg",
}


def measure(stage: Stage, scenarios: Sequence[Scenario], rounds: range) -> Iterator[Sequence[Record]]:
    """Yields the records of all scenarios, round by round. For the association, they must share a `drop_key`."""
    if stage != "association":
        runs = [records(scenario, rounds=rounds, phases=_PHASES[stage]) for scenario in scenarios]
        yield from zip(*runs, strict=True)
        return
    world, planners = World(Script(scenarios[0])), [Planner(scenario) for scenario in scenarios]
    models = [Site(scenario).model for scenario in scenarios]
    for index in rounds:
        drop, outages = world.move_to(index), Outages.at(index, world.script)
        candidates: dict[tuple[float, int], Candidates] = {}
        yield [
            _associate(RoundState(index, replace(drop, scenario=scenario, model=model), outages, planner), candidates)
            for scenario, model, planner in zip(scenarios, models, planners, strict=True)
        ]


def _associate(state: RoundState, known: dict[tuple[float, int], Candidates]) -> Record:
    """A round up to its schedule. `known` keeps the drop's candidates, which are the larger part of the work."""
    problem, scenario, planner, drop = state.problem, state.scenario, state.planner, state.drop
    # All that `drop_key` leaves out, and on which the candidates depend.
    mask = scenario.scheduler.threshold_dbm, scenario.radio.cyclic_prefix
    problem.candidates = known[mask] = known.get(mask) or problem.candidates
    state.schedule = own_schedule(problem, planner)
    for phase in ASSOCIATION:
        phase.dry_run(state)
    assert state.schedule is not None
    metrics = schedule_metrics(state.schedule, planner.ap_slots(state.schedule, problem), planner, drop)
    ignores_colouring = state.schedule.slot is not None and scenario.scheduler.symbol_reuse == "colouring"
    return Record(state.index, _on_ideal_transports(metrics, drop), plan_warnings=[IDLE_COLOURING] * ignores_colouring)


def drop_key(scenario: Scenario) -> str:
    """A key shared by scenarios that draw the same positions and powers. Taps are drawn later, link by link."""
    return scenario.model_dump_json(exclude={"scheduler": True, "options": True, "radio": {"cyclic_prefix"}})


def choose_stage(
    scenarios: Sequence[Scenario], metrics: Sequence[str], radio: bool | None, sampled: Sequence[str] = ()
) -> Stage:
    """The first stage that gives the `metrics` and the `sampled` columns of the UEs.

    With no metric chosen, the radio runs unless it is refused.
    """
    for option, wanted, names_of in (("metrics", metrics, _metrics_and_percentiles), ("samples", sampled, _ue_columns)):
        for name in wanted:
            if name not in (known := names_of(_probe("radio", scenarios))):
                hint = missing_section(name, scenarios, names_of) or nearest_metric(name, known)
                raise InputError(f"{option}: this sweep has no {name!r}. {hint}")
            if radio is False and name not in names_of(_probe("signalling", scenarios)):
                raise InputError(f"{option}: {name} needs the radio, which is switched off")
    if radio or (radio is None and not metrics):
        return "radio"
    stages: tuple[Stage, ...] = get_args(Stage)[0 if all(map(_is_ideal, scenarios)) else 1 :]
    needed = {*metrics, *map(pooled_name, sampled)}
    return next(stage for stage in stages if needed <= set(_metrics_and_percentiles(_probe(stage, scenarios))))


def metric_names(stage: Stage, scenarios: Sequence[Scenario]) -> tuple[str, ...]:
    """The names of the metrics that a stage gives: those of a round, and the pooled percentiles of a run's summary."""
    return _metrics(_probe(stage, scenarios))


def ue_columns(stage: Stage, scenarios: Sequence[Scenario]) -> tuple[str, ...]:
    """The names of the values that a stage gives for each UE."""
    return _ue_columns(_probe(stage, scenarios))


def pooled_name(column: str) -> str:
    """The name of the 5th percentile of a column of the UEs, over all UEs of all samples."""
    return f"{column}_p5_pooled"


def _metrics(record: Record) -> tuple[str, ...]:
    return (*record.metrics, *(name for name, column in POOLED.items() if column in record.group("ues")))


def _ue_columns(record: Record) -> tuple[str, ...]:
    return tuple(name for name in record.group("ues") if name != "ue")


def _metrics_and_percentiles(record: Record) -> tuple[str, ...]:
    return (*record.metrics, *map(pooled_name, _ue_columns(record)))


def missing_section(
    name: str, scenarios: Sequence[Scenario], names_of: Callable[[Record], Sequence[str]] = _metrics
) -> str | None:
    """What these scenarios need to have this name in a round, in words. None if no scenario has it."""
    needs = []
    if name in names_of(_smallest_round("radio", spectral=True)):
        needs.append("a [spectral_efficiency] section")
    if name in names_of(_smallest_round("radio", profile=True)):
        needs.append("a radio.profile other than uniform")
    has_data = any(scenario.data for scenario in scenarios)
    if name in names_of(_smallest_round("radio", data="uplink")):
        needs.append('data.direction = "uplink" or "both"' if has_data else "a [data] section")
    elif name in names_of(_smallest_round("radio", data="downlink")):
        needs.append('data.direction = "downlink" or "both"')
    twin = DOWNLINK.name(name)
    instead = f". The downlink's is {twin!r}" if twin in names_of(_probe("radio", scenarios)) else ""
    return f"It needs {' or '.join(needs)}{instead}" if needs else None


def nearest_metric(name: str, known: Sequence[str]) -> str:
    meant = nearest(name, known)
    return f"Did you mean {meant!r}?" if meant else f"There are: {', '.join(known)}"


def _probe(stage: Stage, scenarios: Sequence[Scenario]) -> Record:
    """A round that has every metric and column that one of the scenarios has at this stage."""
    spectral = any(scenario.spectral_efficiency for scenario in scenarios)
    profile = any(scenario.radio.profile != "uniform" for scenario in scenarios)
    directions = {scenario.data.direction for scenario in scenarios if scenario.data}
    return _smallest_round(stage, spectral, profile, "both" if len(directions) > 1 else next(iter(directions), None))


@cache
def _smallest_round(
    stage: Stage, spectral: bool = False, profile: bool = False, data: Directions | None = None
) -> Record:
    """A round of the smallest network. The names of metrics are read off it, so that no second list is kept."""
    values = {
        "network": {"aps": 1, "ues": 1, "area_m": 1},
        "scheduler": {"scheme": "ci"},
        "radio": {"powers": "absolute", "profile": "exponential" if profile else "uniform"},
        "spectral_efficiency": {} if spectral else None,
        "data": {"symbols": 1, "split": "local", "direction": data} if data else None,
    }
    (record,) = next(measure(stage, [parse_scenario(values)], range(1)))
    return record


def _is_ideal(scenario: Scenario) -> bool:
    """Whether every offset is sure to be sent exactly once a round, and nothing else needs the services."""
    sections = (scenario.control, scenario.fronthaul, scenario.timing)
    defaults = (Control(), Fronthaul(), Timing())
    signals_powers = scenario.signals_uplink_powers or scenario.signals_downlink_powers
    needs_more = scenario.events or scenario.mobility or scenario.spectral_efficiency or signals_powers
    return sections == defaults and not needs_more


def _on_ideal_transports(metrics: Metrics, drop: Drop) -> Metrics:
    """The plan's metrics, and what follows from them if every offset is sent once and arrives."""
    working = {f"working_{name}": metrics[name] for name in ("links", "connectivity_avg", "unserved_ues")}
    bits = (metrics["links"] or 0) * (metrics["control_bits_per_link"] or 0)
    signalling = {"control_bits": bits, "control_bits_per_ue": bits / drop.scenario.network.ues}
    return metrics | working | measures.channel(drop.model) | signalling
