"""Schemes from other packages, found through their entry points."""

import importlib
import shutil
import sys
import tomllib
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

import cfemu
from cfemu.sweeps.study import load_study
from cfemu.sweeps.tasks import split
from cfemu.testing.bench import Bench
from cfemu.testing.results import assert_same_results
from cfemu_cpu.node.planner import Planner
from cfemu_cpu.results.run import Run
from cfemu_cpu.store.runs import TEMPORARY, Store
from cfemu_shared.scenario.names import installed_names
from tests.support import local, one_ap

pytestmark = pytest.mark.slow

EXAMPLE = Path(__file__).parents[3] / "examples" / "own_scheme"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lays a package out as an installer would, for this process and its children."""

    def with_entry_points(entries):
        info = tmp_path / "own-1.dist-info"
        info.mkdir()
        (info / "METADATA").write_text("Metadata-Version: 2.1\nName: own\nVersion: 1\n")
        lines = [f"{name} = {target}" for name, target in entries.items()]
        (info / "entry_points.txt").write_text("\n".join(["[cfemu.schemes]", *lines]))
        # Python would take a file that is rewritten within a second for the one that it has cached.
        monkeypatch.setattr(sys, "dont_write_bytecode", True)
        monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.setenv("PYTHONPATH", str(tmp_path))

    yield with_entry_points
    for module in ("broken", "rule", "rule_limits"):
        sys.modules.pop(module, None)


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
        ("[0], [0], 1 / 0", r'(?s)broken.py", line 2.*ZeroDivisionError'),
    ],
)
def test_a_wrong_schedule_is_refused_with_the_reason(install, tmp_path, schedule, complaint):
    (tmp_path / "broken.py").write_text(f"import cfemu\nS = cfemu.Scheme(lambda _: cfemu.Schedule({schedule}))")
    install({"broken": "broken:S"})
    with pytest.raises(cfemu.InputError, match=complaint):
        local(network=one_ap([4, 4, None]), scheduler={"scheme": "broken"})


STRONGEST_UE = """
import numpy as np
import cfemu

def schedule(problem):
    power, network = problem.rx_power_dbm, problem.scenario.network
    {first}
    served = np.unique(problem.candidates.ap)
    schedule = cfemu.Schedule(served, power.argmax(axis=0)[served], 0 * served)
    {last}
    return schedule

SCHEME = cfemu.Scheme(schedule)
"""
SCRIBBLE = """for array in (power, problem.taps(slice(None), slice(None)), *vars(problem.candidates).values()):
        array[...] = 1
    assert network.taps[0][0] == 9
    network.taps[0][0] = 1"""


@pytest.mark.parametrize("powers", [{}, {"rx_power_dbm": [[-50, -70, -65], [-58, -40, -66], [-52, -55, -61]]}])
def test_a_scheme_that_writes_to_its_problem_works_and_harms_nothing(install, tmp_path, powers):
    (tmp_path / "rule.py").write_text(STRONGEST_UE.format(first="", last=""))
    (tmp_path / "broken.py").write_text(STRONGEST_UE.format(first="power -= power.max()", last=SCRIBBLE))
    install({"tidy": "rule:SCHEME", "untidy": "broken:SCHEME"})
    base = {"rounds": 3, "network": {"taps": [[9] * 3] * 3} | powers, "radio": {"powers": "absolute"}}

    tidy, untidy = (local(**base, scheduler={"scheme": name}) for name in ("tidy", "untidy"))
    assert tidy["summary"]["links"] > 0
    assert_same_results(untidy, tidy)
    assert untidy["scenario"]["network"] == tidy["scenario"]["network"]

    beside, alone = (
        cfemu.sweep(base, {"scheduler.scheme": names}, radio=False, workers=1) for names in (["untidy", "aps"], ["aps"])
    )
    pd.testing.assert_series_equal(beside.iloc[-1], alone.iloc[-1], check_names=False)


FIRST_APS = """
import cfemu

def schedule(problem):
    from rule_limits import APS
    count = APS + {more}
    return cfemu.Schedule(range(count), [0] * count, [0] * count)

SCHEME = cfemu.Scheme(schedule)
"""


@pytest.fixture
def sweep_of_rule(install, tmp_path):
    (tmp_path / "rule.py").write_text(FIRST_APS.format(more=0))
    (tmp_path / "rule_limits.py").write_text("APS = 1")
    install({"rule": "rule:SCHEME"})

    def links(workers=1, **options):
        base = {"network": {"aps": 4, "ues": 2}, "scheduler": {"scheme": "rule"}}
        table = cfemu.sweep(base, {"seed": [1, 2]}, drops=2, metrics=["links"], workers=workers, **options)
        return table["links"].tolist()

    return links


@pytest.mark.parametrize(("file", "text"), [("rule.py", FIRST_APS.format(more=2)), ("rule_limits.py", "APS = 3")])
@pytest.mark.usefixtures("undrawn")
def test_a_sweep_does_not_resume_after_its_scheme_changed(sweep_of_rule, tmp_path, file, text):
    out, resumed = tmp_path / "out", []
    assert sweep_of_rule(out=out) == [1, 1]
    sweep_of_rule(out=out, progress=lambda done, _: resumed.append(done))
    assert resumed == [4]

    (tmp_path / file).write_text(text)
    with pytest.raises(cfemu.InputError, match=r"your scheme, .* has changed"):
        sweep_of_rule(out=out)
    assert sweep_of_rule(out=out, fresh=True) == [3, 3]


def test_a_sweep_runs_the_saved_scheme_whatever_a_notebook_imported_before(sweep_of_rule, tmp_path):
    for module in ("rule", "rule_limits"):
        importlib.import_module(module)
    (tmp_path / "rule_limits.py").write_text("APS = 2")
    assert sweep_of_rule() == [2, 2]
    importlib.reload(sys.modules["rule"])
    assert sweep_of_rule() == [2, 2]


def test_a_worker_that_has_imported_older_code_is_refused(sweep_of_rule, tmp_path):
    assert sweep_of_rule() == [1, 1]
    (tmp_path / "rule_limits.py").write_text("APS = 2")
    (task,) = split(load_study("paper", grid={"scheduler.scheme": ["rule"]}, drops=1))
    with pytest.raises(cfemu.CfemuError, match="a worker has other code for the scheme 'rule'"):
        task.compute()


def test_a_deployment_runs_a_schemes_newest_code_and_says_when_that_changes_in_mid_run(install, tmp_path):
    (tmp_path / "rule.py").write_text(FIRST_APS.format(more=0))
    (tmp_path / "rule_limits.py").write_text("APS = 1")
    install({"lab:rule": "rule:schedule"})
    installed_names.cache_clear()
    scenario = cfemu.Scenario(rounds=2, network={"aps": 4, "ues": 2}, scheduler={"scheme": "lab:rule"})
    with Bench(1, 1) as bench, cfemu.Emulator(scenario, cpu=bench.url) as network:
        assert (network.step().metrics["links"], bench.run(scenario)["warnings"]) == (1, [])
        (tmp_path / "rule_limits.py").write_text("APS = 3")
        edited = bench.run(scenario)
        assert (edited["summary"]["links"], edited["warnings"]) == (3, [])
        with bench.killed("cpu"):
            pass
        assert (network.step().metrics["links"], bench.run(scenario)["warnings"]) == (3, [])
        assert network.result()["warnings"] == ["the code of the scheme 'lab:rule' changed at round 1: run it again"]


def test_a_run_in_process_says_when_it_has_a_schemes_old_code(sweep_of_rule, tmp_path):
    scenario = {"network": {"aps": 4, "ues": 2}, "scheduler": {"scheme": "rule"}}
    assert local(**scenario)["warnings"] == []
    (tmp_path / "rule_limits.py").write_text("APS = 3")
    stale = local(**scenario)
    assert stale["summary"]["links"] == 1
    assert "the code of the scheme 'rule' has changed on disk" in stale["warnings"][0]


@pytest.mark.parametrize("mode", ["inprocess", "processes"])
def test_a_rerun_names_a_scheme_that_was_edited(install, tmp_path, mode):
    source = "import cfemu\ndef schedule(problem): return cfemu.Schedule([0], [0], [{}])"
    (tmp_path / "rule.py").write_text(source.format(0))
    install({"rule": "rule:schedule"})
    saved = cfemu.run({"network": one_ap([4]), "scheduler": {"scheme": "rule"}}, mode="inprocess")
    assert cfemu.run(saved, mode=mode)["warnings"] == []
    (tmp_path / "rule.py").write_text(source.format(10))
    del sys.modules["rule"]
    assert "is not that of the saved run" in cfemu.run(saved, mode=mode)["warnings"][0]
