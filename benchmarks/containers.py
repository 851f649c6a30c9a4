"""One container per AP: time to the first summary, time per round, and memory."""

import argparse
import statistics
import sys
import time

import cfemu
from cfemu.deployment.client import CpuClient
from cfemu.testing.results import assert_same_results
from tests.containers.base_image import output
from tests.containers.compose import Project, compose_command, compose_project

ROUNDS = 20
_MB_PER_UNIT = {"KiB": 2**10 / 1e6, "MiB": 2**20 / 1e6, "GiB": 2**30 / 1e6}


def memory_mb(project: Project, service: str) -> list[float]:
    """Of each container, as `docker stats` counts it."""
    ids = [container["Id"] for container in project.containers(service)]
    lines = output("docker", "stats", "--no-stream", "--format={{.MemUsage}}", *ids).splitlines()
    return [float(used[:-3]) * _MB_PER_UNIT[used[-3:]] for used in (line.split()[0] for line in lines)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--aps", type=int, default=75, help="APs, and containers for them (default: 75)")
    aps = parser.parse_args().aps
    command = compose_command() or sys.exit("this needs Docker with Compose")
    scenario = cfemu.Scenario(rounds=ROUNDS, network={"aps": aps})

    with compose_project(command) as project, CpuClient(project.url) as cpu:
        project.compose("build")
        start_s = time.perf_counter()
        project.compose("up", "--detach", f"--scale=ap={aps}")
        status = output("docker", "wait", project.containers("first-run")[0]["Id"]).strip()
        print(f"from `up` to the first summary: {time.perf_counter() - start_s:.0f} s, exit status {status}")

        run_id = cpu.start(scenario, view=False)
        cpu.wait(run_id)
        result = cpu.result(run_id, links=True)
        wire = [entry["wire"] for entry in result["rounds"]]
        print(f"{result['status']} on {result['ap_hosts']} AP + {result['ue_hosts']} UE containers", end=", ")
        print(f"{len(result['incidents'])} incidents")
        round_ms = 1e3 * statistics.median(entry["seconds"] for entry in wire)
        print(f"median of {len(wire)} rounds: {round_ms:.0f} ms, {wire[-1]['requests']} HTTP requests")
        for service in ("cpu", "ap", "ue"):
            sizes_mb = memory_mb(project, service)
            print(f"{service}: {len(sizes_mb)} × {statistics.mean(sizes_mb):.0f} MB = {sum(sizes_mb):.0f} MB")

    assert_same_results(result, cfemu.run(scenario, mode="inprocess", links=True))
    print("links and bits equal those in-process, and the MSE to 1e-9")


if __name__ == "__main__":
    main()
