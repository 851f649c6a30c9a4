"""A worker ends with its run and with its CPU, and a run outlives its worker."""

import asyncio
import os
import sys
from contextlib import suppress
from multiprocessing import resource_tracker
from multiprocessing.context import SpawnProcess

import httpx
import psutil
import pytest

from cfemu.testing.bench import Bench
from cfemu.testing.waiting import PATIENCE_S, wait_for
from cfemu_cpu.workers import starting
from cfemu_cpu.workers.errors import WorkerLostError
from cfemu_cpu.workers.player import Player
from cfemu_cpu.workers.worker import Worker
from cfemu_shared.errors import InputError
from cfemu_shared.scenario import Scenario
from tests.faults.gate import gated_host
from tests.faults.programs import started
from tests.faults.scenarios import STATEFUL, assert_undisturbed
from tests.workers.support import HEAVY, descendants, family, is_gone, process_in, unruly

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="counts the forks of a template process"),
]

HANGS_IN_THE_WARM_UP = """
import os, pathlib, sys, time

def hang(event, about):
    if event == "import" and about[0].startswith("numba.") and os.getpid() != first_pid:
        pathlib.Path({pid_file!r}).write_text(str(os.getpid()))
        time.sleep(3000)

first_pid = os.getpid()
sys.addaudithook(hang)
"""


@pytest.fixture(scope="module")
def bench(_unruly_schemes):
    with Bench(1, 1, host_timeout_s=PATIENCE_S, checkpoint_every=4) as bench:
        yield bench


def test_cancelled_runs_leave_no_worker_and_the_api_answers_meanwhile(bench):
    with httpx.Client(base_url=bench.url, trust_env=False, timeout=PATIENCE_S) as http:
        for _ in range(7):
            run_id = bench.start(HEAVY)
            wait_for(lambda: bench.cpu.head(run_id)["round_progress"], "the round to be under way")  # noqa: B023
            assert http.get("/healthz").json()["status"] == "ok"
            assert bench.cpu.cancel(run_id)["status"] == "cancelled"
        wait_for(lambda: len(family(bench)) == 2, "only the template and the spare to be left")
        assert "cfemu_workers 0.0" in http.get("/metrics").text
    assert_undisturbed(bench.run(STATEFUL))


@pytest.mark.parametrize("end", ["cancel", "delete", "kill the CPU"])
def test_a_worker_that_is_stuck_in_c_ends_too(bench, tmp_path, end):
    run_id = bench.start(unruly("stuck", pid_file=tmp_path / "pid"))
    worker = process_in(tmp_path / "pid")
    assert_undisturbed(bench.run(STATEFUL.replace({"rounds": 2})))
    if end == "kill the CPU":
        others = descendants(bench)
        with bench.killed("cpu"):
            wait_for(lambda: all(map(is_gone, others)), "the CPU's processes to end")
    getattr(bench.cpu, end if end == "delete" else "cancel")(run_id)
    wait_for(lambda: is_gone(worker), "the worker to end")


def test_a_run_that_crashes_fails_with_the_signal_and_keeps_its_rounds(bench):
    beside = bench.start(STATEFUL)
    result = bench.run(unruly("crash", rounds=5))
    assert (result["status"], result["cause"], len(result["rounds"])) == ("failed", "internal", 2)
    assert "round 2 crashes each time" in result["error"]
    assert "Segmentation fault" in result["error"]
    assert len(result["incidents"]) == 3
    assert bench.result(beside)["incidents"] == []


def test_what_a_scheme_prints_does_not_disturb_its_worker(bench):
    assert bench.run(unruly("chatty", rounds=2))["status"] == "complete"


def test_a_scheme_may_use_multiprocessing(bench):
    assert bench.run(unruly("pooling"))["status"] == "complete"


@pytest.fixture(scope="module")
def gated():
    with Bench(1, 0, checkpoint_every=4, host_timeout_s=PATIENCE_S) as bench, gated_host(bench) as gate:
        yield bench, gate


@pytest.mark.parametrize("victims", ["workers", "workers and template", "CPU"])
def test_repeated_kills_in_one_round_do_not_fail_a_healthy_run(gated, victims):
    bench, gate = gated
    kills = {"workers": 12, "workers and template": 2, "CPU": 4}[victims]
    # Each run counts its epochs from 0.
    gate.epoch = 0
    run_id = gate.start(bench, STATEFUL, 6)
    for _ in range(kills):
        epoch = gate.epoch
        if victims == "CPU":
            with bench.killed("cpu"):
                pass
        else:
            template, *workers = family(bench)
            for process in workers if victims == "workers" else [template, *workers]:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
        wait_for(lambda: gate.epoch > epoch, "the run to be back in its round")  # noqa: B023
    gate.open()
    result = bench.result(run_id)
    assert result["status"] == "complete"
    assert len(result["incidents"]) >= kills
    assert_undisturbed(result)


def test_a_paused_run_steps_on_after_its_idle_worker_is_killed(bench):
    run_id = bench.start(STATEFUL, paused=True)
    bench.step(run_id, rounds=6)
    problem = bench.cpu.problem(run_id)
    for process in family(bench)[1:]:
        process.kill()
    assert bench.cpu.problem(run_id) == problem
    bench.step(run_id, rounds=STATEFUL.rounds - 6)
    assert_undisturbed(bench.result(run_id))


def test_a_run_goes_on_when_its_killed_worker_leaves_a_fork_behind(bench, tmp_path):
    run_id = bench.start(unruly("forking", pid_file=tmp_path / "pid"))
    fork = process_in(tmp_path / "pid")
    fork.parent().kill()
    assert bench.result(run_id)["status"] == "complete"
    wait_for(lambda: is_gone(fork), "the fork to end")


@pytest.mark.parametrize("with_template", [False, True])
def test_a_change_is_tried_although_the_spare_worker_was_killed(bench, with_template):
    run_id = bench.start(STATEFUL, paused=True)
    bench.step(run_id)
    wait_for(lambda: len(family(bench)) == 3, "the template, the run's worker and the spare")
    template, *workers = family(bench)
    for process in [*workers, *[template] * with_template]:
        process.kill()
    assert bench.change(run_id, {"set": {"scheduler.beta": 2}})["round"] == 1
    bench.resume(run_id)
    assert_undisturbed(bench.result(run_id))


def test_a_template_that_is_still_starting_ends_with_its_cpu(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(HANGS_IN_THE_WARM_UP.format(pid_file=str(tmp_path / "pid")))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with started("serve", "cpu", port=0, store=":temporary:"):
        template = process_in(tmp_path / "pid")
    try:
        wait_for(lambda: is_gone(template), "the template to end")
    finally:
        with suppress(psutil.NoSuchProcess):
            template.kill()


def test_a_worker_also_starts_as_a_new_python(monkeypatch):
    """As it does on Windows and macOS."""
    monkeypatch.setattr(starting, "_process_class", lambda: SpawnProcess)
    too_late = {"radio": {"powers": "absolute"}, "data": {}, "timing": {"round_ms": 5.1}}

    async def rehearse():
        worker = Worker()
        try:
            assert await worker.call(Player.rehearse, [Scenario()]) is None
            with pytest.raises(InputError, match=r"timing\.round_ms"):
                await worker.call(Player.rehearse, [Scenario.model_validate(too_late)])
            (process,) = set(psutil.Process().children()) - before
        finally:
            worker.stop()
        with pytest.raises(WorkerLostError):
            await worker.call(Player.greet)
        return process

    resource_tracker.ensure_running()
    before = set(psutil.Process().children())
    process = asyncio.run(rehearse())
    wait_for(lambda: not process.is_running(), "the worker to end")
