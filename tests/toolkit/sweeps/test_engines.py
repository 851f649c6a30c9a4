import asyncio
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pandas as pd
import psutil
import pytest

import cfemu
import cfemu_shared
from cfemu.sweeps.journal import claimed
from cfemu.testing.waiting import wait_for

pytestmark = pytest.mark.slow

SCENARIO = {"network": {"aps": 8, "ues": 20, "area_m": 40}, "control": {"loss": 0.1}}
GRID = {"scheduler.scheme": ["aps", "ci"], "radio.snr_db": [0, 10, 20, 30]}
PATIENCE_S = 180
LIMITS = "import functools\nMOST = 3\n@functools.cache\ndef capped(count): return min(count, MOST)"
RULE = """
import cfemu, limits_of_mine

def schedule(problem):
    if not (count := limits_of_mine.capped(problem.options["aps"])):
        raise RuntimeError("no APs")
    return cfemu.Schedule(range(count), [0] * count, [0] * count)
"""


def sweep(**options):
    return cfemu.sweep(SCENARIO, GRID, **{"drops": 12} | options)


def assert_identical(table, reference):
    pd.testing.assert_frame_equal(table, reference, check_exact=True)


@contextmanager
def python(*arguments, **options):
    with subprocess.Popen([sys.executable, *map(str, arguments)], text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def reference():
    return sweep(workers=1)


def test_workers_change_no_bit_even_inside_an_event_loop(reference):
    async def cell():
        return sweep(workers=2)

    assert_identical(asyncio.run(cell()), reference)


def test_the_size_of_the_tasks_changes_no_bit(monkeypatch, reference):
    monkeypatch.setattr("cfemu.sweeps.tasks._TASK_MS", 20)
    assert_identical(sweep(workers=1), reference)


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "study.py"
    script.write_text("import cfemu\nprint(len(cfemu.sweep('paper', {'seed': [1, 2]}, drops=2, workers=2)))")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=PATIENCE_S, check=True)
    assert (done.stdout, done.stderr) == ("2\n", "")


@pytest.mark.usefixtures("undrawn")
def test_an_interrupted_sweep_resumes_and_redoes_only_a_damaged_task(tmp_path, reference):
    def interrupt(done, total):
        if done >= total / 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sweep(workers=1, out=tmp_path, progress=interrupt)
    damaged = next(tmp_path.glob("progress-*/*.npy"))
    damaged.write_bytes(damaged.read_bytes()[:200])
    reports = []
    table = sweep(workers=1, out=tmp_path, metrics=["mse"], progress=lambda done, _: reports.append(done))
    assert reports == [36, 48, 60, 72, 84, 96]
    assert_identical(table, reference)


@pytest.mark.usefixtures("undrawn")
def test_a_folder_takes_one_sweep(tmp_path):
    sweep(workers=1, out=tmp_path, drops=1, metrics=["jain"])
    before = (tmp_path / "sweep.csv").read_bytes()
    with pytest.raises(cfemu.InputError, match="holds a different sweep"):
        sweep(workers=1, out=tmp_path, drops=2, metrics=["jain"])
    with claimed(tmp_path), pytest.raises(cfemu.InputError, match="another study is running"):
        sweep(workers=1, out=tmp_path, drops=1, metrics=["jain"])
    assert (tmp_path / "sweep.csv").read_bytes() == before
    sweep(workers=1, out=tmp_path, drops=2, metrics=["jain"], fresh=True)
    assert set(pd.read_csv(tmp_path / "sweep.csv")["drops"]) == {2}


@pytest.mark.usefixtures("undrawn")
def test_a_sweep_does_not_resume_with_another_numpy(tmp_path, monkeypatch):
    sweep(workers=1, out=tmp_path, drops=1, metrics=["jain"])
    monkeypatch.setattr("numpy.__version__", "2.0.0")
    with pytest.raises(cfemu.InputError, match="NumPy's version, has changed"):
        sweep(workers=1, out=tmp_path, drops=1, metrics=["jain"])
    with pytest.raises(cfemu.CfemuError, match=r"a worker has NumPy .* started with 2\.0\.0"):
        sweep(workers=2, drops=1)


def test_a_sweep_does_not_resume_after_our_own_source_changed(tmp_path):
    source = shutil.copytree(Path(cfemu_shared.__file__).parent, tmp_path / "cfemu_shared")
    command = [sys.executable, "-m", "cfemu", "sweep", "--vary", "seed=1", "--drops", "1", "--no-radio", "--out", "out"]

    def errors():
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE_S).stderr

    assert errors() == ""
    assert errors().startswith("Resuming")
    path_loss = source / "world" / "path_loss.py"
    path_loss.write_bytes(path_loss.read_bytes().replace(b"147.55", b"140"))
    assert "the code of cfemu" in errors()


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [("Ctrl-C", 130, "Interrupted."), ("parent", -9, ""), ("worker", 1, "error: a worker process died")],
)
def test_no_worker_outlives_the_command(tmp_path, fault, status, message):
    command = ["-m", "cfemu", "sweep", "--vary", "seed=1,2", "--drops", 10**5, "--no-radio", "--workers", 2]
    with python(*command, "--out", tmp_path, stderr=subprocess.PIPE, start_new_session=True) as process:
        wait_for(lambda: list(tmp_path.glob("progress-*/0-*.npy")), "a finished task", PATIENCE_S)
        children = psutil.Process(process.pid).children(recursive=True)
        if fault == "Ctrl-C":
            os.killpg(process.pid, signal.SIGINT)
        else:
            (process if fault == "parent" else max(children, key=lambda child: child.memory_info().rss)).kill()
        # The pipe ends only when every process that inherited it has gone.
        errors = process.communicate(timeout=PATIENCE_S)[1]
    assert len(children) >= 2
    assert process.returncode == status
    assert errors.startswith(message)
    assert "Traceback" not in errors


def test_a_dask_cluster_changes_no_bit_even_if_a_worker_is_killed(tmp_path, reference, monkeypatch):
    distributed = pytest.importorskip("distributed")
    file = tmp_path / "scheduler.json"
    common = ["--scheduler-file", file, "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def dask(*arguments):
            return stack.enter_context(python("-m", "dask", *arguments, *common, stderr=subprocess.DEVNULL))

        dask("scheduler", "--port", 0)
        workers = [dask("worker", "--no-nanny", "--nthreads", 1, "--local-directory", tmp_path) for _ in range(2)]
        wait_for(
            lambda: file.exists() and file.read_text().rstrip().endswith("}"), "the scheduler's address", PATIENCE_S
        )
        address = json.loads(file.read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=PATIENCE_S)
        # The workers have neither of these files.
        (tmp_path / "limits_of_mine.py").write_text(LIMITS)
        (tmp_path / "my_rule.py").write_text(RULE)
        monkeypatch.setattr(sys, "path", list(sys.path))
        grid = {"scheduler.scheme": [f"{tmp_path / 'my_rule.py'}:schedule"], "scheduler.options.aps": [2, 9]}
        assert cfemu.sweep(SCENARIO, grid, drops=2, dask=address)["links"].tolist() == [2, 3]
        with pytest.raises(RuntimeError, match="no APs"):
            cfemu.sweep(SCENARIO, grid | {"scheduler.options.aps": [0]}, drops=1, dask=address)
        options = {"drops": 3, "samples": "connectivity", "baseline": "ci"}
        assert_identical(sweep(dask=address, **options), sweep(workers=1, **options))
        assert_identical(sweep(dask=address, progress=lambda done, _: done and workers[0].kill()), reference)
        assert workers[0].wait(PATIENCE_S) != 0


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("cfemu.sweeps.engines._CONNECT_S", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(cfemu.CfemuError, match="no Dask scheduler answers"):
            sweep(dask=f"tcp://127.0.0.1:{closed.getsockname()[1]}")
    with pytest.raises(cfemu.InputError, match="is not an address"):
        sweep(dask="127.0.0.1:port")
