from collections.abc import Iterator

import httpx
import pytest

from cfemu.testing.bench import Bench
from cfemu.testing.waiting import PATIENCE_S


@pytest.fixture
def http(bench: Bench) -> Iterator[httpx.Client]:
    """Has no token. A bare path goes to the CPU."""
    with httpx.Client(base_url=bench.url, trust_env=False, verify=False, timeout=PATIENCE_S) as client:
        yield client
