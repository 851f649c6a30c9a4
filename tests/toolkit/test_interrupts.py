"""Ctrl-C at the worst moments. Each is met exactly, by a hook in a real process."""

import os
import signal
import subprocess
import sys
from textwrap import dedent

import psutil
import pytest

import cfemu
from cfemu.deployment.client import CpuClient
from cfemu.testing.waiting import PATIENCE_S

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")]

ENDLESS_RUN = ["run", "--set", "rounds=100000"]
ENDLESS_SWEEP = ["sweep", "--vary", "seed=1,2", "--drops", "100000", "--no-radio", "--workers", "2"]

# What code may do with a `KeyboardInterrupt`.
FATES = """
import os, signal, sys, time, weakref

def raised(*_):
    os.killpg(0, signal.SIGINT)
    time.sleep(60)

def dropped_by_a_finalizer():
    weakref.finalize(set(), raised)

def swallowed():
    try:
        raised()
    except BaseException:
        pass

def turned_into_another_error():
    swallowed()
    sys.excepthook(ImportError, ImportError("as a C extension prints it"), None)
    raise ImportError("initialisation failed")

def at_the_import_of(module, fate):
    pending = [fate]
    sys.addaudithook(lambda event, about: event == "import" and about[0] == module and pending and pending.pop()())
"""


def python(code, *arguments, folder):
    """Exit status and standard error, which ends only when every process that inherited it has gone."""
    command = [sys.executable, "-c", FATES + dedent(code), *arguments]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        try:
            errors = process.communicate(timeout=PATIENCE_S)[1]
        finally:
            process.kill()
    return process.returncode, errors


def command(hook, *arguments, folder):
    return python(f"{dedent(hook)}\nfrom cfemu.cli import main\nmain()", *arguments, folder=folder)


@pytest.mark.parametrize(
    ("module", "fate", "arguments", "status"),
    [
        ("typer", "raised", ENDLESS_RUN, 130),
        ("numpy", "dropped_by_a_finalizer", [*ENDLESS_RUN, "--mode", "inprocess"], 130),
        ("numpy", "swallowed", ENDLESS_RUN, 130),
        ("numpy", "turned_into_another_error", ENDLESS_SWEEP, 130),
        ("httpx", "swallowed", ["up", "--port", "0"], 0),
        ("uvicorn", "dropped_by_a_finalizer", ["serve", "cpu", "--port", "0", "--log-level", "error"], 0),
        ("uvicorn", "turned_into_another_error", ["serve", "cpu", "--port", "0"], 0),
    ],
)
def test_a_command_ends_quietly_whatever_becomes_of_the_exception(tmp_path, module, fate, arguments, status):
    assert command(f"at_the_import_of({module!r}, {fate})", *arguments, folder=tmp_path) == (status, "")


def test_a_service_that_has_just_been_started_is_not_left_behind(tmp_path):
    hook = """
        import subprocess
        start = subprocess.Popen.__init__

        def start_and_interrupt(process, *arguments, **options):
            start(process, *arguments, **options)
            if options.get("start_new_session"):
                os.kill(process.pid, signal.SIGSTOP)
                os.symlink(str(process.pid), "child")
                os.killpg(0, signal.SIGINT)

        subprocess.Popen.__init__ = lambda *a, **options: start_and_interrupt(*a, **options, stderr=subprocess.DEVNULL)
    """
    assert command(hook, *ENDLESS_RUN, folder=tmp_path) == (130, "")
    child = int((tmp_path / "child").readlink().name)
    if is_left := psutil.pid_exists(child):
        os.kill(child, signal.SIGKILL)
    assert not is_left


def test_a_worker_that_is_still_starting_ignores_ctrl_c(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(
        dedent("""
            import os, signal, sys
            if "--process-name" in sys.orig_argv:
                os.kill(os.getpid(), signal.SIGINT)
                open("interrupted", "w").close()
        """)
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    assert command("", *ENDLESS_SWEEP, "--drops", "2", "--out", "out", folder=tmp_path) == (0, "")
    assert (tmp_path / "interrupted").exists()


@pytest.mark.parametrize(("second", "is_finished"), [("SIGHUP", True), ("SIGINT", False)])
def test_only_a_second_ctrl_c_cuts_the_cleaning_up_short(tmp_path, second, is_finished):
    code = f"""
        from cfemu.interrupts import as_the_program, until_stopped
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
        with as_the_program(), until_stopped():
            try:
                raised()
            finally:
                signal.raise_signal(signal.{second})
                # Long enough for several reminders.
                time.sleep(0.5)
                open("finished", "w").close()
    """
    assert python(code, folder=tmp_path) == (0, "")
    assert (tmp_path / "finished").exists() == is_finished


@pytest.mark.parametrize("scheme", [None, lambda problem: None], ids=["built in", "a function"])
def test_a_caller_gets_the_interrupt_and_the_run_that_was_just_posted_is_cancelled(deployment, monkeypatch, scheme):
    start, ids = CpuClient.start, []

    def start_and_interrupt(*arguments, **options):
        ids.append(start(*arguments, **options))
        signal.raise_signal(signal.SIGINT)
        return ids[0]

    monkeypatch.setattr(CpuClient, "start", start_and_interrupt)
    monkeypatch.setenv("CFEMU_TOKEN", deployment.token)
    with pytest.raises(KeyboardInterrupt):
        cfemu.run({"rounds": 100_000}, scheme=scheme, cpu=deployment.url)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    with deployment.client() as cpu:
        assert cpu.head(ids[0])["status"] == "cancelled"
