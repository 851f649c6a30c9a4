"""Algorithm 1 on a whole drop, against the same loop on OR-Tools' knapsack solvers.

Both sides start from the masked candidates, and end with the chosen ones.
"""

from functools import partial

import numpy as np
from ortools.algorithms.python import knapsack_solver
from timing import medians_ms

import cfemu
from cfemu_cpu.node.problem import Problem
from cfemu_cpu.node.schemes import aps
from cfemu_cpu.rounds.observation import observe
from cfemu_shared.world.drop import Site

SOLVERS = {
    "branch and bound": "KNAPSACK_MULTIDIMENSION_BRANCH_AND_BOUND_SOLVER",
    "dynamic programming": "KNAPSACK_DYNAMIC_PROGRAMMING_SOLVER",
    "divide and conquer": "KNAPSACK_DIVIDE_AND_CONQUER_SOLVER",
    "64 items": "KNAPSACK_64ITEMS_SOLVER",
}
CASES = {
    "K = 100, N = 64": {},
    "K = 300, N = 64": {"network.ues": 300},
    "K = 100, N = 1024, N_cp = 256": {"radio.subcarriers": 1024, "radio.cyclic_prefix": 256},
    "K = 100, N = 64, β = 30": {"scheduler.beta": 30},
}
DROPS = 10


def with_or_tools(problem: Problem, solver_name: str) -> list[int]:
    """The rows of the chosen candidates. OR-Tools takes integers, so profits are scaled to 2⁵⁰ per AP."""
    scenario, candidates = problem.scenario, problem.candidates
    solver = knapsack_solver.KnapsackSolver(getattr(knapsack_solver.SolverType, solver_name), "ap")
    density = (10 ** (candidates.rx_power_dbm / 10) / candidates.taps).tolist()
    penalty = (np.arange(1.0, scenario.network.aps + 2) ** scenario.scheduler.beta).tolist()
    start = np.searchsorted(candidates.ap, np.arange(scenario.network.aps + 1)).tolist()
    ue, taps, connections = candidates.ue.tolist(), candidates.taps.tolist(), [0] * scenario.network.ues
    chosen = []
    for first, end in zip(start, start[1:], strict=False):  # noqa: RUF007
        profits = [density[row] / penalty[connections[ue[row]]] for row in range(first, end)]
        if not profits:
            continue
        scale = 2**50 / max(profits)
        solver.init([int(profit * scale) for profit in profits], [taps[first:end]], [scenario.radio.subcarriers])
        solver.solve()
        for row in range(first, end):
            if solver.best_solution_contains(row - first):
                connections[ue[row]] += 1
                chosen.append(row)
    return chosen


def compare(changes: dict[str, int]) -> str:
    site = Site(cfemu.Scenario.load("paper-fitted", changes))
    problems = [observe(site.drop(index), index) for index in range(DROPS)]
    most = max(np.bincount(problem.candidates.ap).max() for problem in problems)
    solvers = {name: solver for name, solver in SOLVERS.items() if most <= 64 or name != "64 items"}

    def ours() -> None:
        for problem in problems:
            aps.schedule(problem)

    def theirs(solver: str) -> None:
        for problem in problems:
            with_or_tools(problem, solver)

    ours_ms, *others_ms = medians_ms(9, ours, *(partial(theirs, solver) for solver in solvers.values()))
    best_ms, best = min(zip(others_ms, solvers, strict=True))
    same = sum(
        np.array_equal(aps.schedule(problem).ue, problem.candidates.ue[with_or_tools(problem, solvers[best])])
        for problem in problems
    )
    return (
        f"ours {ours_ms / DROPS:.3f} ms, OR-Tools ({best}) {best_ms / DROPS:.2f} ms: {best_ms / ours_ms:.1f}×; "
        f"same schedule in {same} of {DROPS} drops"
    )


if __name__ == "__main__":
    for case, changes in CASES.items():
        print(f"{case}: {compare(changes)}")
