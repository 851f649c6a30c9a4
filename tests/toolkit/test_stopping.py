"""A CPU closes its store, however it is told to stop."""

import os
import signal
import sqlite3
import sys
from contextlib import closing, contextmanager, suppress

import psutil
import pytest

from cfemu import Scenario
from cfemu.deployment import launcher
from cfemu.deployment.client import CpuClient
from cfemu.deployment.launcher import LocalDeployment
from cfemu.testing.waiting import PATIENCE_S, wait_for
from tests.faults.programs import services_of, started

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")]

TOKEN = "token-of-the-tests"
SMALL = {"network": {"aps": 2, "ues": 2}}


@pytest.fixture
def store(tmp_path):
    return tmp_path / "runs.sqlite"


@pytest.fixture(autouse=True)
def _hangups_as_in_a_terminal():
    inherited = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    yield
    signal.signal(signal.SIGHUP, inherited)


def runs_in_the_file_alone(store):
    assert {file.name for file in store.parent.iterdir()} == {store.name, f"{store.name}-reserve"}
    with closing(sqlite3.connect(store)) as db:
        return db.execute("SELECT count(*) FROM runs").fetchone()[0]


@contextmanager
def up(store):
    """Yields the command with one stored run, and its services."""
    with started("up", "--port", "0", "--ap-hosts", "1", store=store, token=TOKEN) as command:
        with CpuClient(command.stdout.readline().split()[-1].rstrip("/"), TOKEN) as cpu:
            cpu.start(Scenario(**SMALL), paused=True)
        services = services_of(command.pid)
        try:
            yield command, services
        finally:
            for service in services.values():
                with suppress(psutil.NoSuchProcess):
                    service.kill()


@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_up_ends_only_once_the_store_is_closed(store, ending):
    with up(store) as (command, services):
        command.send_signal(getattr(signal, ending))
        assert command.wait(PATIENCE_S) == 0
        assert not any(service.is_running() for service in services.values())
        assert runs_in_the_file_alone(store) == 1
        assert command.stderr.read() == ""


def test_the_cpu_of_a_killed_launcher_closes_its_store(store):
    with up(store) as (command, _):
        command.kill()
        # The pipe ends only when every process that inherited it has gone.
        assert command.communicate(timeout=PATIENCE_S)[1] == ""
        assert runs_in_the_file_alone(store) == 1


@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_served_cpu_closes_its_store_from_the_moment_it_is_open(store, ending):
    with started("serve", "cpu", port=0, store=store, log_level="warning") as cpu:
        wait_for(store.exists, "the store")
        cpu.send_signal(getattr(signal, ending))
        assert cpu.communicate(timeout=PATIENCE_S)[1] == ""
    assert runs_in_the_file_alone(store) == 0


def test_leaving_a_deployment_closes_the_store_and_a_playing_run_sees_no_fault(store):
    with LocalDeployment(1, 1, settings={"store": store}) as deployment, deployment.client() as cpu:
        run = cpu.start(Scenario(rounds=100_000, **SMALL))
        wait_for(lambda: cpu.head(run)["rounds_done"], "a round")
    assert runs_in_the_file_alone(store) == 1
    with LocalDeployment(0, 0, settings={"store": store}) as deployment, deployment.client() as cpu:
        head = cpu.head(run)
    assert head["status"] == "running"
    assert head["incidents"] == []


def test_a_cpu_with_nothing_to_save_is_killed():
    with LocalDeployment(0, 0) as deployment:
        (cpu,) = deployment.services
    assert cpu.process.returncode == -signal.SIGKILL


def test_a_cpu_that_does_not_end_is_killed(store, monkeypatch):
    monkeypatch.setattr(launcher, "STOP_S", 0.1)
    with LocalDeployment(0, 0, settings={"store": store}) as deployment:
        (cpu,) = deployment.services
        cpu.process.send_signal(signal.SIGSTOP)
    assert cpu.process.returncode == -signal.SIGKILL


def test_a_ctrl_c_during_the_wait_kills_at_once(store, monkeypatch):
    def interrupted_wait(_):
        os.kill(os.getpid(), signal.SIGINT)

    monkeypatch.setattr(launcher.Service, "shut_down", interrupted_wait)
    with pytest.raises(KeyboardInterrupt), LocalDeployment(0, 1, settings={"store": store}) as deployment:
        services = list(deployment.services)
    assert [service.process.returncode for service in services] == [-signal.SIGKILL] * 2
