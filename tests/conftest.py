import gc
import os
import signal
from pathlib import Path

import pytest
from hypothesis import settings

import cfemu
from cfemu.deployment.launcher import LocalDeployment
from cfemu.testing.bench import Bench
from cfemu.testing.waiting import PATIENCE_S
from tests.support import MODES, emptied

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

_TESTS = Path(__file__).parent


def pytest_configure():
    """For the processes that start from here, pytest's workers among them: BLAS threads in each would only contend."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_itemcollected(item):
    """Marks a test by what it needs, so that nobody has to remember to."""
    if item.path.is_relative_to(_TESTS / "containers"):
        item.add_marker("containers")
    if "chromium" in item.fixturenames:
        item.add_marker("browser")
    if hasattr(item.module, "schemathesis"):
        item.add_marker("fuzzing")
    if "run_over_http" in item.fixturenames:
        item.add_marker("slow")


def pytest_collection_finish():
    """The imported libraries stay to the end, and each full garbage collection would walk through them again."""
    gc.freeze()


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


@pytest.fixture(scope="session")
def _shared_bench():
    """Its hosts never fall silent by a test's will, so a busy machine must not pass for that."""
    with Bench(ap_hosts=1, ue_hosts=1, host_timeout_s=PATIENCE_S) as started:
        yield started


@pytest.fixture
def bench(_shared_bench):
    """With an empty store. A test may kill its services, but one that adds a host needs `cfemu_bench`."""
    with emptied(_shared_bench):
        yield _shared_bench


@pytest.fixture
def run_over_http(deployment, monkeypatch):
    """Runs scenario sections with per-link rows in the services, for comparisons with an in-process run."""
    monkeypatch.setenv("CFEMU_TOKEN", deployment.token)
    return lambda options={}, /, **sections: cfemu.run(sections, cpu=deployment.url, **{"links": True} | options)


@pytest.fixture(params=MODES)
def run(request):
    """Runs scenario sections with per-link rows, once in-process and once over real HTTP."""
    if request.param == "http":
        return request.getfixturevalue("run_over_http")
    return lambda options={}, /, **sections: cfemu.run(sections, mode="inprocess", **{"links": True} | options)


@pytest.fixture
def undrawn(monkeypatch):
    """For a test that writes a folder and looks at no plot in it. Rendering one takes about a second."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


@pytest.fixture(scope="session")
def public_data():
    """Published data sets, which are not part of the repository."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not beside the checkout")
    return folder
