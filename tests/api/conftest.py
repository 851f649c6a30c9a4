from collections.abc import Iterator

import httpx
import pytest

from cfemu.testing.bench import Bench
from cfemu.testing.waiting import PATIENCE_S


@pytest.fixture(scope="session")
def api_bench() -> Iterator[Bench]:
    """These tests inject no fault, so a busy machine must not pass for one."""
    with Bench(ap_hosts=1, ue_hosts=1, host_timeout_s=PATIENCE_S) as bench:
        yield bench


@pytest.fixture
def bench(api_bench: Bench) -> Iterator[Bench]:
    """With an empty store."""
    yield api_bench
    for run in api_bench.cpu.runs(0, 1000)["runs"]:
        api_bench.cpu.delete(run["id"])


@pytest.fixture
def http(bench: Bench) -> Iterator[httpx.Client]:
    """Has no token. A bare path goes to the CPU."""
    with httpx.Client(base_url=bench.url, trust_env=False, verify=False, timeout=PATIENCE_S) as client:
        yield client
