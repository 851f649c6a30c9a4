"""How soon a cancel frees processor and memory, how the API answers under load, and what a paused run costs."""

import statistics
import time
from contextlib import suppress

import psutil
from footprint import family, memory_mb

import cfemu
from cfemu.deployment.client import CpuClient
from cfemu.deployment.launcher import LocalDeployment

AT_THE_CPU = cfemu.Scenario(
    radio={"powers": "absolute", "antennas": 64},
    network={"aps": 10, "ues": 20},
    spectral_efficiency={"method": "monte-carlo", "draws": 100_000},
)
AT_THE_APS = cfemu.Scenario(
    rounds=100,
    network={"aps": 40, "ues": 400},
    radio={"subcarriers": 1024, "cyclic_prefix": 256, "antennas": 64, "symbols": 4, "powers": "absolute"},
    scheduler={"symbol_reuse": "colouring"},
)
AT_WORK_S, WINDOW_S, IDLE_SHARE = 4, 0.2, 0.2
PAUSED_RUNS = 64


def processor_s(deployment: LocalDeployment) -> dict[int, float]:
    times_s = {}
    for process in (process for service in deployment.services for process in family(service)):
        with suppress(psutil.Error):
            times_s[process.pid] = sum(process.cpu_times()[:2])
    return times_s


def seconds_until_idle(deployment: LocalDeployment) -> float:
    """To the end of the first window in which all services together were nearly idle."""
    start_s = time.perf_counter()
    while True:
        before_s = processor_s(deployment)
        time.sleep(WINDOW_S)
        if sum(now_s - before_s.get(pid, 0) for pid, now_s in processor_s(deployment).items()) < IDLE_SHARE * WINDOW_S:
            return time.perf_counter() - start_s


def list_ms(cpu: CpuClient) -> float:
    times_ms = []
    for _ in range(30):
        start_s = time.perf_counter()
        cpu.runs(0, 4)
        times_ms.append(1e3 * (time.perf_counter() - start_s))
    return statistics.median(times_ms)


def main() -> None:
    with LocalDeployment() as deployment, deployment.client() as cpu:

        def total_mb() -> float:
            return sum(map(memory_mb, deployment.services))

        cpu.wait(cpu.start(cfemu.Scenario()))
        for name, scenario in {"at the CPU": AT_THE_CPU, "at the APs": AT_THE_APS}.items():
            idle_mb, runs = total_mb(), [cpu.start(scenario) for _ in range(4)]
            time.sleep(AT_WORK_S)
            busy_ms, busy_mb = list_ms(cpu), total_mb()
            start_s = time.perf_counter()
            assert [cpu.cancel(run)["status"] for run in runs] == ["cancelled"] * len(runs)
            idle_s = time.perf_counter() - start_s + seconds_until_idle(deployment)
            print(f"four runs that compute {name}: idle {idle_s:.2f} s after the first cancel")
            print(f"  memory before, at work and after: {idle_mb:.0f}, {busy_mb:.0f}, {total_mb():.0f} MB")
            print(f"  the list of runs: {busy_ms:.1f} ms, {busy_ms / list_ms(cpu):.1f}× that of an idle CPU")

        idle_mb = memory_mb(deployment.services[0])
        for _ in range(PAUSED_RUNS):
            cpu.step(cpu.start(cfemu.Scenario(rounds=2), paused=True), {}, links=False)
        each_mb = (memory_mb(deployment.services[0]) - idle_mb) / PAUSED_RUNS
        print(f"{PAUSED_RUNS} paused runs: {each_mb:.0f} MB each, beside the {idle_mb:.0f} MB of an idle CPU")


if __name__ == "__main__":
    main()
