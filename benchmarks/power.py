"""Downlink max-min with a power for each link: against bisection with cvxpy, and on ten times the book's network."""

import os

# As in the services and in sweeps.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import resource
import statistics
import subprocess
import sys
import time
from pathlib import Path
from timeit import repeat

import numpy as np

import cfemu
from cfemu_cpu.node.power.max_min_links import max_min_links

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.power.closed_form import local_downlink_terms, per_link_mw, spectral_efficiency
from tests.support import reference_case

CASE = reference_case("book-size")
MAX_MIN = {"spectral_efficiency": {"processing": "mr", "lsfd": "none"}, "power": {"downlink": "max-min"}}
# The book's bisection stops at this width of the SINR.
WIDTH = 0.1


def given_scheme(problem):
    ue, ap = np.nonzero(CASE["D"])
    return cfemu.Schedule(ap=ap, ue=ue, offset=np.array(CASE["pilot"])[ue])


def least_rate(scenario: cfemu.Scenario, **options) -> float:
    metrics = cfemu.run(scenario, mode="inprocess", **options)["rounds"][0]["metrics"]
    assert not metrics["power_unconverged"]
    return metrics["se_downlink_min"]


def median_s(job) -> float:
    """Processor time, after one turn to warm up."""
    return statistics.median(repeat(job, timer=time.process_time, number=1, repeat=6)[1:])


def against_cvxpy() -> None:
    from tests.power.bisection import bisected

    terms = local_downlink_terms(CASE)
    solution = max_min_links(terms)
    sinr = terms.sinr(per_link_mw(terms, solution.power_mw)).min()
    network = {"rx_power_dbm": np.array(CASE["gain_over_noise_db"]) + 10 * np.log10(CASE["p_mw"]) + CASE["noise_dbm"]}
    radio = {"noise_dbm": CASE["noise_dbm"], "correlation": "none"}
    scenario = cfemu.Scenario(preset="book", network=network, radio=radio, **MAX_MIN)
    scheme = cfemu.Scheme(given_scheme, pilot="pool")
    solver_s, run_s = median_s(lambda: max_min_links(terms)), median_s(lambda: least_rate(scenario, scheme=scheme))
    print(f"the solver: {solver_s:.3f} s, SINR {sinr:.7f}, proved within 1e-6 of the optimum: {solution.converged}")
    print(f"a whole run: {run_s:.3f} s, least rate {least_rate(scenario, scheme=scheme):.7f}", end=", ")
    print(f"and {spectral_efficiency(CASE, sinr):.7f} from the closed form", flush=True)
    for name, by_ap in (("cones over the APs", True), ("the book's cones, over the links", False)):
        start_s = time.process_time()
        low, high, _ = bisected(terms, WIDTH, by_ap)
        cvxpy_s = time.process_time() - start_s
        print(f"cvxpy, {name}: {cvxpy_s:.1f} s, SINR {low:.3f} to {high:.3f}", end=": ")
        print(f"{cvxpy_s / solver_s:.0f}× the solver, {cvxpy_s / run_s:.0f}× the whole run", flush=True)


def tenfold() -> None:
    network = {"aps": 1000, "ues": 400, "area_m": 1000 * np.sqrt(10)}
    start_s = time.process_time()
    rate = least_rate(cfemu.Scenario(preset="book", network=network, **MAX_MIN))
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(f"1,000 APs and 400 UEs: {time.process_time() - start_s:.1f} s, {peak_mb:.0f} MB, least rate {rate:.3f}")


if __name__ == "__main__":
    if sys.argv[1:] == ["tenfold"]:
        tenfold()
    else:
        # In a process of its own, whose peak memory is that of the run alone.
        subprocess.run([sys.executable, __file__, "tenfold"], check=True)
        against_cvxpy()
