"""A round with data: against its bare FFTs, products and solves in NumPy, over HTTP, and at ten times the size.

The bare work has the shapes of the round's own network and clusters. It draws nothing, and moves no data.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from footprint import largest_process_mb
from network import TENFOLD, warm_round
from own_combiner import compare, my_mmse
from timing import medians_ms

import cfemu
from cfemu.deployment.launcher import LocalDeployment
from cfemu.inprocess import records
from cfemu_shared.fourier import fast_length

DATA = {"radio.powers": "absolute", "data.symbols": 12, "data.processing": "p-mmse"}
ONE_IN_TEN_LATE = {"fronthaul.delay_ms": 0.32, "fronthaul.jitter_ms": 0.2}
TURNS = 40

generator = np.random.default_rng(0)


def values(*shape: int) -> np.ndarray:
    return generator.standard_normal((*shape, 2)).view(complex)[..., 0]


def bare_air(scenario: cfemu.Scenario, links: int) -> list[Callable[[], object]]:
    """Pilots and data through their channels, and into the subcarriers, at one antenna."""
    ues, aps, symbols, size = (
        scenario.network.ues,
        scenario.network.aps,
        scenario.data.symbols,
        scenario.radio.subcarriers,
    )
    padded = fast_length(size + 2 * scenario.radio.cyclic_prefix - 2)
    pilots = [(links, padded), (links, padded), (aps, padded), (aps, size), (aps, size), (links, size)]
    data = [
        (ues, symbols, size),
        (ues, symbols, padded),
        (aps, ues, padded),
        (aps, symbols, padded),
        (aps, symbols, size),
    ]
    return [
        *(partial(np.fft.fft, values(*shape)) for shape in pilots + data),
        partial(np.multiply, values(links, padded), values(links, padded)),
        partial(np.matmul, values(padded, aps, ues), values(padded, ues, symbols)),
    ]


def bare_combining(scenario: cfemu.Scenario, serves: np.ndarray) -> list[Callable[[], object]]:
    """For each set of APs that serves UEs: H·Hᴴ, one solve, and the product with the data, on all subcarriers."""
    size, work = scenario.radio.subcarriers, []
    clusters, members = np.unique(serves[serves.any(axis=1)], axis=0, return_counts=True)
    for aps, ues in zip(clusters, members, strict=True):
        inputs, suppressed = int(aps.sum()), int(serves[:, aps].any(axis=1).sum())
        work += [
            partial(np.matmul, values(size, inputs, suppressed), values(size, suppressed, inputs)),
            partial(np.linalg.solve, values(size, inputs, inputs), values(size, inputs, ues)),
            partial(np.matmul, values(size, ues, inputs), values(size, inputs, scenario.data.symbols)),
        ]
    return work


def in_process(scenario: cfemu.Scenario) -> tuple[float, float]:
    """The medians of a round and of the bare work of round 0, in ms."""
    rounds = records(scenario)
    links = next(rounds).group("links")
    serves = np.zeros((scenario.network.ues, scenario.network.aps), dtype=bool)
    serves[links["ue"], links["ap"]] = True
    work = bare_air(scenario, len(links["ue"])) + bare_combining(scenario, serves)
    round_ms, bare_ms = medians_ms(TURNS, lambda: next(rounds), lambda: [call().__class__ for call in work])
    return round_ms, bare_ms


def against_a_users_mmse(paper: cfemu.Scenario) -> None:
    for name, changes, own, ours in (
        ("at the CPU", {}, my_mmse, "mmse"),
        ("at the CPU, late packets", ONE_IN_TEN_LATE, my_mmse, "mmse"),
        ("at the APs", {"data.split": "local"}, cfemu.Combiner(my_mmse, at="ap"), "l-mmse"),
    ):
        rivals = (records(paper.replace(changes | {"data.processing": each})) for each in (own, ours))
        compare(name, TURNS, *(partial(next, each) for each in rivals))


def over_http(scenario: cfemu.Scenario) -> tuple[float, str]:
    """The median of a round in ms."""
    with LocalDeployment() as deployment, deployment.client() as cpu:
        run = cpu.start(scenario, view=False)
        memory_mb = largest_process_mb(deployment, cpu, run)
        round_ms, size, _ = warm_round(cpu.result(run))
    return round_ms, f"{round_ms:.0f} ms, {size / 1e6:.1f} MB sent, largest process {memory_mb:.0f} MB"


def main() -> None:
    paper = cfemu.Scenario.load("paper-fitted", DATA | {"rounds": TURNS + 2})
    round_ms, bare_ms = in_process(paper)
    print(f"in-process: round {round_ms:.1f} ms, bare NumPy {bare_ms:.1f} ms: {round_ms / bare_ms:.2f}×")
    ideal, late = records(paper), records(paper.replace(ONE_IN_TEN_LATE))
    ideal_ms, late_ms = medians_ms(TURNS, lambda: next(ideal), lambda: next(late))
    print(f"with a tenth of the packets late: {late_ms:.0f} ms, {late_ms / ideal_ms:.2f}× the ideal fronthaul")
    against_a_users_mmse(paper)
    http_ms, text = over_http(paper)
    print(f"over HTTP: {text}: {http_ms / round_ms:.2f}× in-process")
    for name, changes in (
        ("APS", {}),
        ("a pool", {"scheduler.scheme": "master-ap"}),
        ("APS, the local split", {"data.split": "local", "data.processing": "lp-mmse"}),
    ):
        tenfold = cfemu.Scenario.load("paper-fitted", DATA | TENFOLD | changes | {"rounds": 3})
        print(f"750 APs, 1,000 UEs, {name}: {over_http(tenfold)[1]}")


if __name__ == "__main__":
    main()
