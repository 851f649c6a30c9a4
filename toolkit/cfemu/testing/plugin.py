"""The pytest plugin. It loads in every session, so cfemu's own imports wait until the fixture is used."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from cfemu.testing.bench import Bench


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "cfemu(ap_hosts=2, ue_hosts=1, **settings): the deployment of `cfemu_bench`.")


@pytest.fixture
def cfemu_bench(request: pytest.FixtureRequest) -> Iterator["Bench"]:
    """A cfemu deployment of local processes for this test alone. `@pytest.mark.cfemu(...)` shapes it."""
    from cfemu.testing.bench import Bench

    marker = request.node.get_closest_marker("cfemu")
    with Bench(*marker.args, **marker.kwargs) if marker else Bench() as bench:
        yield bench
