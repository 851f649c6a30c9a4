import signal
from pathlib import Path

import pytest
from hypothesis import settings

import cfemu
from cfemu.deployment.launcher import LocalDeployment

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

_TESTS = Path(__file__).parent


def pytest_configure(config):
    config.addinivalue_line("markers", "containers: is in tests/containers, and `make test` leaves it out.")
    config.addinivalue_line("markers", "browser: uses the fixture `chromium`, and `make test` leaves it out.")
    config.addinivalue_line("markers", "fuzzing: its module imports Schemathesis, and `make test` leaves it out.")


def pytest_itemcollected(item):
    """Marks a test by what it needs, so that nobody has to remember to."""
    if item.path.is_relative_to(_TESTS / "containers"):
        item.add_marker("containers")
    if "chromium" in item.fixturenames:
        item.add_marker("browser")
    if hasattr(item.module, "schemathesis"):
        item.add_marker("fuzzing")


@pytest.fixture(scope="session", autouse=True)
def _own_user_folders(tmp_path_factory):
    """Keeps the tests away from the token and the stored runs of whoever runs them."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CFEMU_TOKEN_FILE", str(tmp_path_factory.mktemp("state") / "token"))
        patch.setenv("XDG_DATA_HOME", str(tmp_path_factory.mktemp("data")))
        yield


@pytest.fixture(scope="session", autouse=True)
def _ctrl_c_as_in_a_terminal():
    """A shell's background job ignores SIGINT, and the commands that the tests interrupt would inherit that."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.fixture(scope="session")
def deployment():
    with LocalDeployment(ap_hosts=2, ue_hosts=2) as started:
        yield started


@pytest.fixture
def run_over_http(deployment, monkeypatch):
    """Runs scenario sections with per-link rows in the services, for comparisons with an in-process run."""
    monkeypatch.setenv("CFEMU_TOKEN", deployment.token)
    return lambda options={}, **sections: cfemu.run(sections, cpu=deployment.url, **{"links": True} | options)


@pytest.fixture(params=["inprocess", "http"])
def run(request):
    """Runs scenario sections with per-link rows, once in-process and once over real HTTP."""
    if request.param == "http":
        return request.getfixturevalue("run_over_http")
    return lambda options={}, **sections: cfemu.run(sections, mode="inprocess", **{"links": True} | options)


@pytest.fixture(scope="session")
def reference_data():
    """Measured inputs and reference outputs, which are kept outside the repository."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the reference data are not beside the checkout")
    return folder
