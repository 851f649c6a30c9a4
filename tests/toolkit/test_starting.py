"""Local services start from any program and in any place, and leave nothing behind."""

import os
import signal
import subprocess
import sys

import psutil
import pytest

import cfemu
from cfemu.testing.bench import Bench
from cfemu.testing.waiting import PATIENCE_S, wait_for
from tests.faults.programs import started
from tests.workers.support import descendants, is_gone

pytestmark = pytest.mark.slow

SMALL = {"network": {"aps": 2, "ues": 2, "area_m": 30}}
UNGUARDED = f"import cfemu\nprint(cfemu.run({SMALL})['status'])"
BESIDE_MULTIPROCESSING = f"""
import multiprocessing, sys
import cfemu

def status(_):
    return cfemu.run({SMALL})["status"]

def has_numba():
    return "numba" in sys.modules

if __name__ == "__main__":
    print(status(0))
    with multiprocessing.get_context("forkserver" if sys.platform == "linux" else "spawn").Pool(1) as pool:
        print(pool.apply(has_numba), pool.apply(status, [0]))
"""

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the forkserver")


def printed(*arguments, **options):
    command = [sys.executable, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, check=False, **options)
    # The first run after an install says that it compiles.
    assert [line for line in done.stderr.splitlines() if not line.startswith("Compiling")] == []
    return done.stdout


@pytest.mark.parametrize("source", ["study.py", "-"])
def test_a_script_needs_no_main_guard_and_leaves_no_temporary_file(tmp_path, tmp_path_factory, source):
    (tmp_path / "study.py").write_text(UNGUARDED)
    temporary = tmp_path_factory.mktemp("t")
    assert printed(source, input=UNGUARDED, cwd=tmp_path, env=os.environ | {"TMPDIR": str(temporary)}) == "complete\n"
    assert list(temporary.iterdir()) == []


def test_a_program_keeps_its_own_forkserver_and_may_run_from_its_pool(tmp_path):
    (tmp_path / "study.py").write_text(BESIDE_MULTIPROCESSING)
    assert printed("study.py", cwd=tmp_path) == "complete\nFalse complete\n"


@on_linux
def test_workers_start_where_the_temporary_folder_is_too_long_for_a_socket(tmp_path, monkeypatch):
    (folder := tmp_path / ("long" * 30)).mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    with Bench(1, 1) as bench:
        assert bench.run(SMALL)["status"] == "complete"


@on_linux
def test_the_working_directory_may_hold_a_module_of_python_and_may_vanish(tmp_path, monkeypatch):
    (folder := tmp_path / "here").mkdir()
    (folder / "random.py").write_text("raise SystemExit('not the standard library')")
    monkeypatch.chdir(folder)
    with Bench(1, 1) as bench:
        assert bench.run(SMALL)["status"] == "complete"
        monkeypatch.undo()
        (folder / "random.py").unlink()
        folder.rmdir()
        assert [bench.run(SMALL)["status"] for _ in range(2)] == ["complete"] * 2


def test_a_host_that_cannot_be_imported_is_an_error(tmp_path, monkeypatch, capfd):
    (tmp_path / "sitecustomize.py").write_text("import sys; sys.modules['cfemu_ap'] = None")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with pytest.raises(cfemu.CfemuError, match="the AP service"):
        cfemu.run(SMALL)
    assert "ModuleNotFoundError" in capfd.readouterr().err


@on_linux
def test_services_end_with_their_parent():
    with Bench(1, 0) as bench:
        cpu = psutil.Process(bench.service("cpu").process.pid)
        others = [cpu, psutil.Process(bench.service("ap").process.pid), *descendants(bench)]
        cpu.parent().kill()
        wait_for(lambda: all(map(is_gone, others)), "the services to end")
        assert bench.service("cpu").process.wait(PATIENCE_S) == -signal.SIGKILL


@on_linux
def test_a_forkserver_that_is_still_starting_ignores_ctrl_c(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(
        "import os, signal\n"
        "def interrupt():\n"
        "    os.kill(os.getpid(), signal.SIGINT)\n"
        f"    open({str(tmp_path / 'survived')!r}, 'w').close()\n"
        "os.register_at_fork(after_in_child=interrupt)\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with started("serve", "cpu", port=0, store=":temporary:"):
        wait_for((tmp_path / "survived").exists, "the forkserver to go on")
