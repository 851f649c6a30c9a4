"""Schemes from other packages, found through their entry points."""

import shutil
import sys
import tomllib
from contextlib import closing
from pathlib import Path

import pytest

import cfemu
from cpu_service.planning.planner import Planner
from cpu_service.runs.run import Run
from cpu_service.runs.store import TEMPORARY, Store
from tests.support import local, one_ap

EXAMPLE = Path(__file__).parents[2] / "examples" / "own_scheme"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lays a package out as an installer would, for this process and its children."""

    def with_entry_points(entries):
        info = tmp_path / "own-1.dist-info"
        info.mkdir()
        (info / "METADATA").write_text("Metadata-Version: 2.1\nName: own\nVersion: 1\n")
        lines = [f"{name} = {target}" for name, target in entries.items()]
        (info / "entry_points.txt").write_text("\n".join(["[cfemu.schemes]", *lines]))
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.setenv("PYTHONPATH", str(tmp_path))

    yield with_entry_points
    sys.modules.pop("broken", None)


def test_the_example_scheme_runs_through_the_services(install, tmp_path):
    shutil.copy(EXAMPLE / "strongest_first.py", tmp_path)
    install(tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]["entry-points"]["cfemu.schemes"])
    scenario = cfemu.Scenario(
        network=one_ap([15, 15, 15, 15, 15, 3], [-55, -41, -50, -42, -45, -59]),
        radio={"snr_db": None},
        scheduler={"scheme": "strongest-first"},
    )
    links = cfemu.run(scenario, links=True)["rounds"][0]["links"]
    assert {link["ue"]: link["offset"] for link in links} == {1: 0, 3: 15, 4: 30, 2: 45, 5: 60}
    assert max(link["mse"] for link in links) < 1e-12


def test_a_stored_run_opens_after_its_scheme_is_uninstalled(install, tmp_path):
    install({"gone": "gone:SCHEME"})
    scenario = cfemu.Scenario(scheduler={"scheme": "gone"})
    with closing(Store(TEMPORARY)) as store:
        store.add(Run(id="old", rounds_wanted=1), scenario)
        shutil.rmtree(tmp_path / "own-1.dist-info")
        stored = store.scenario("old")
    assert stored.model_dump() == scenario.model_dump()
    with pytest.raises(cfemu.InputError, match="no longer installed"):
        Planner(stored)


@pytest.mark.parametrize(
    ("schedule", "complaint"),
    [
        ("[0, 0], [0, 1], [0, 3]", "UE 1 at AP 0 with a pilot that overlaps"),
        ("[0], [0], [62]", "passes N = 64"),
        ("[0], [7], [0]", "does not exist"),
        ("[0, 0], [0, 0], [0, 9]", "twice"),
        ("[0], [2], [0]", "no link"),
        ("[0], [0], [0.5]", "integer arrays"),
        ("[0], [0], 1 / 0", "ZeroDivisionError"),
    ],
)
def test_a_wrong_schedule_is_refused_with_the_reason(install, tmp_path, schedule, complaint):
    (tmp_path / "broken.py").write_text(f"import cfemu\nS = cfemu.Scheme(lambda _: cfemu.Schedule({schedule}))")
    install({"broken": "broken:S"})
    with pytest.raises(cfemu.InputError, match=complaint):
        local(network=one_ap([4, 4, None]), scheduler={"scheme": "broken"})
