"""Memory of each service over 10,000 rounds with mobility and loss, and after the run."""

import tempfile

import psutil

import cfemu
from cfemu.deployment.launcher import LocalDeployment

ROUNDS = 10_000


def main() -> None:
    scenario = cfemu.Scenario(rounds=ROUNDS, mobility={}, control={"loss": 0.05, "signalling": "delta"})
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalDeployment(settings={"store": f"{folder}/runs.sqlite"}) as deployment,
        deployment.client() as cpu,
    ):
        processes = [psutil.Process(service.process.pid) for service in deployment.services]
        rows: list[list[float]] = []

        def sample(done: int) -> None:
            if done >= (len(rows) + 1) * ROUNDS / 10:
                rows.append([process.memory_info().rss / 1e6 for process in processes])
                print(f"{done:>6}", *(f"{size_mb:7.1f}" for size_mb in rows[-1]), flush=True)

        print("rounds", *(f"{service.role + ' MB':>7}" for service in deployment.services))
        run = cpu.start(scenario)
        cpu.wait(run, sample)
        print(f"{'ratio':>6}", *(f"{last / first:7.3f}" for first, last in zip(rows[0], rows[-1], strict=True)))
        print(cpu.head(run)["status"])


if __name__ == "__main__":
    main()
