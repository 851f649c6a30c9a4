"""`file.py:name`: what makes cfemu import it, and what never does."""

import importlib
import json
import subprocess
import sys
from pathlib import Path

import httpx
import pandas as pd
import pytest

import cfemu

pytestmark = pytest.mark.slow

RULE = """
from pathlib import Path
import cfemu
Path(__file__).with_name("imported").touch()

def schedule(problem):
    count = 6 // problem.options["Parts"]
    return cfemu.Schedule(range(count), [0] * count, [0] * count)
"""
NAME = "my_rule.py:schedule"


@pytest.fixture(autouse=True)
def _folder_with_a_rule(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("my_rule.py").write_text(RULE)


def command(text):
    return subprocess.run(
        [sys.executable, "-P", "-m", "cfemu", *text.split()], capture_output=True, text=True, timeout=180
    )


def test_a_result_runs_again_only_with_the_flag():
    first = command(f"run --set scheduler.scheme={NAME} --set scheduler.options.Parts=2 --out out")
    assert (first.stderr, first.stdout.split(": ")[0]) == ("", NAME)
    assert json.loads(Path("out/result.json").read_text())["summary"]["links"] == 3

    Path("imported").unlink()
    refused = command("run out/result.json")
    assert refused.returncode == 2
    assert f"add --set scheduler.scheme={NAME}" in refused.stderr
    assert not Path("imported").exists()
    again = command(f"run out/result.json --set scheduler.scheme={NAME} --mode inprocess --json")
    assert json.loads(again.stdout)["summary"]["links"] == 3


def test_a_function_and_its_options_sweep_from_flags_and_files():
    Path("study.toml").write_text("[sweep.grid]\nScheduler.Options.Parts = [2, 3]")
    done = command(f"sweep study.toml --vary scheduler.scheme=aps,{NAME} --drops 2 --no-radio --workers 2 --out out")
    assert (done.returncode, done.stderr) == (0, "")
    links = pd.read_csv("out/sweep.csv").set_index(["scheduler.scheme", "scheduler.options.Parts"])["links"]
    assert links[NAME].to_dict() == {2: 3, 3: 2}
    assert links["aps", 2] == links["aps", 3]


@pytest.mark.parametrize("name", [NAME, "my_rule:schedule"])
def test_no_file_mapping_or_request_imports_anything(name, deployment, tmp_path):
    sys.path.append(str(tmp_path))
    grids = [{"scheduler.scheme": [name]}, {"design": [{"label": "x", "Scheduler": {"Scheme": f" {name}"}}]}]
    for values in [{"scheduler": {"scheme": name}}, *({"sweep": {"grid": grid}} for grid in grids)]:
        Path("given.json").write_text(json.dumps(values))
        for source in ("given.json", values):
            with pytest.raises(cfemu.InputError, match="never makes cfemu run code"):
                cfemu.sweep(source, {"seed": [1]}) if "sweep" in values else cfemu.run(source, mode="inprocess")
    with pytest.raises(cfemu.InputError, match="never makes cfemu run code"):
        cfemu.sweep({"scheduler": {"scheme": name}}, {"seed": [1]})

    body = {"scheduler": {"scheme": str(tmp_path / NAME)}}
    with httpx.Client(base_url=f"{deployment.url}/v1/runs", trust_env=False, timeout=60) as http:
        assert "the CPU imports no code" in http.post(f"{deployment.url}/v1/runs", json=body).json()["error"]
        run_id = http.post(f"{deployment.url}/v1/runs?paused=true", json=body).json()["id"]
        assert "runs outside the CPU" in http.post(f"/{run_id}/step").json()["error"]
        http.delete(f"/{run_id}").raise_for_status()
    assert not Path("imported").exists()


@pytest.mark.parametrize("start", ["run --mode inprocess", "sweep --vary seed=1,2 --drops 1 --workers 2"])
def test_the_command_shows_only_the_users_traceback(start):
    done = command(f"{start} --set scheduler.scheme={NAME} --set scheduler.options.Parts=0")
    assert done.returncode == 2
    assert 'my_rule.py", line 7, in schedule\n    count = 6 // problem.options["Parts"]' in done.stderr
    assert "ZeroDivisionError" in done.stderr
    assert done.stderr.count("  File ") == 1


def test_a_file_that_does_not_compile_shows_its_line():
    Path("my_rule.py").write_text("import cfemu\ndef schedule(problem:\n")
    done = command(f"run --set scheduler.scheme={NAME}")
    assert (done.returncode, done.stderr.count("  File ")) == (2, 1)
    assert 'my_rule.py", line 2' in done.stderr


@pytest.mark.parametrize(
    ("name", "complaint"),
    [
        ("other.py:schedule", "cannot read other.py: No such file"),
        ("my_rule.py:shedule", "has no function or cfemu.Scheme 'shedule'. It has: schedule$"),
        ("my_rule.py", "as in my_rule.py:schedule"),
        ("__main__:rule", "is given as itself"),
    ],
)
def test_a_name_that_leads_nowhere_is_explained(name, complaint):
    with pytest.raises(cfemu.InputError, match=complaint):
        cfemu.run(scheme=name)


def test_an_edited_file_is_read_again():
    def links():
        return cfemu.run({"scheduler.options.Parts": 1}, scheme=NAME, mode="inprocess")["summary"]["links"]

    assert links() == 6
    Path("my_rule.py").write_text(RULE.replace("6 //", "5 //"))
    assert links() == 5


def test_each_file_has_its_own_neighbours_as_they_are_on_disk(monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(Path.cwd())
    for folder, count in ((".", 6), ("v1", 1), ("v2", 4)):
        Path(folder).mkdir(exist_ok=True)
        Path(folder, "params.py").write_text(f"COUNT = {count}")
        Path(folder, "rule.py").write_text(
            "import params" + RULE.replace('6 // problem.options["Parts"]', "params.COUNT")
        )
    monkeypatch.setitem(sys.modules, "params", ours := importlib.import_module("params"))

    def links(workers):
        grid = {"scheduler.scheme": ["v1/rule.py:schedule", "v2/rule.py:schedule"]}
        return cfemu.sweep("paper", grid, drops=1, metrics=["links"], workers=workers)["links"].tolist()

    assert links(1) == links(2) == [1, 4]
    Path("v1/params.py").write_text("COUNT = 2")
    assert links(1) == [2, 4]
    assert sys.modules["params"] is ours

    Path("v1/rule.py").write_text("def schedule(problem):\n    import params")
    with pytest.raises(cfemu.InputError, match="imports params inside a function, where it would get"):
        links(1)
