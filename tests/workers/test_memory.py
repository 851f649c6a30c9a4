"""A run that needs too much memory fails with that reason, and alone."""

import os
import resource
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from cfemu.testing.bench import Bench
from cfemu.testing.waiting import PATIENCE_S, wait_for
from cfemu_cpu.workers import memory
from cfemu_shared.errors import ConflictError, InputError
from tests.faults.scenarios import STATEFUL, assert_undisturbed
from tests.workers.support import HUGE, family, unruly

pytestmark = pytest.mark.slow

LIMIT_MB = 400


@pytest.fixture(scope="module")
def bench(_unruly_schemes):
    with Bench(1, 1, run_memory_mb=LIMIT_MB, host_timeout_s=PATIENCE_S) as bench:
        yield bench


def assert_out_of_memory(result):
    assert (result["status"], result["cause"]) == ("failed", "memory"), result["error"]
    assert result["error"].startswith("out of memory: ")


def test_a_run_past_the_limit_fails_and_the_runs_beside_it_finish(bench):
    beside = [bench.start(STATEFUL.replace({"rounds": 60, "seed": seed})) for seed in range(2)]
    result = bench.run(HUGE)
    assert_out_of_memory(result)
    assert f"the CPU has {LIMIT_MB} MB. It was in round 0" in result["error"]
    for healthy in map(bench.result, beside):
        assert (healthy["status"], healthy["incidents"]) == ("complete", [])
        assert_undisturbed(healthy)


def test_two_runs_that_fit_only_one_at_a_time_both_finish(bench, tmp_path):
    taken, release = tmp_path / "taken", tmp_path / "release"
    first = bench.start(unruly("hog", mb=160, taken=taken, until=release))
    wait_for(taken.exists, "the first run to have its memory")
    second = bench.start(unruly("hog", mb=300, until=release))
    (incident,) = wait_for(lambda: bench.cpu.head(second)["incidents"], "the second run to give way")
    assert "of other runs, and the CPU has 400 MB. It waits for memory" in incident["reason"]
    release.touch()
    assert [bench.result(run_id)["status"] for run_id in (first, second)] == ["complete"] * 2
    assert bench.result(first)["incidents"] == []


def test_a_large_run_that_has_its_memory_outlasts_a_newcomer_that_can_never_fit(bench, tmp_path):
    taken, release = tmp_path / "taken", tmp_path / "release"
    healthy = bench.start(unruly("hog", mb=320, taken=taken, until=release))
    wait_for(taken.exists, "the first run to have its memory")
    # For a second after its last growth, it counts as growing.
    time.sleep(2)
    hog = bench.start(unruly("hog", mb=2000))
    wait_for(lambda: bench.cpu.head(hog)["incidents"] or bench.cpu.head(healthy)["incidents"], "one to give way")
    release.touch()
    assert (bench.result(healthy)["status"], bench.cpu.head(healthy)["incidents"]) == ("complete", [])
    assert_out_of_memory(bench.result(hog))


def test_a_run_does_not_wait_for_ever_for_the_memory_of_a_paused_one(bench):
    paused = bench.start(unruly("hog", rounds=2, mb=250), paused=True)
    bench.step(paused)
    result = bench.run(unruly("hog", mb=250))
    assert_out_of_memory(result)
    assert "of other runs" in result["error"]
    assert bench.cpu.cancel(paused)["incidents"] == []


def test_a_change_or_a_request_that_is_too_large_is_refused_and_the_run_waits_on(bench):
    network = {"aps": 2500, "ues": 4000, "area_m": 3000}
    run_id = bench.start(
        {"rounds": 2, "network": network, "radio": {"subcarriers": 16, "cyclic_prefix": 4}}, paused=True
    )
    with pytest.raises(InputError, match="a trial of it failed: out of memory"):
        bench.change(run_id, {"set": {"scheduler.threshold_dbm": -400}})
    with pytest.raises(ConflictError, match=r"out of memory.*matrices=false"):
        bench.cpu.problem(run_id)
    bench.resume(run_id)
    result = bench.result(run_id)
    assert (result["status"], result["scenario"]["events"]) == ("complete", [])


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="limits another process, as only Linux can")
@pytest.mark.cfemu(ap_hosts=1, host_timeout_s=PATIENCE_S)
def test_a_limit_on_the_address_space_fails_the_run_alone(cfemu_bench):
    cfemu_bench.run(STATEFUL.replace({"rounds": 1}))
    for process in family(cfemu_bench):
        process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + 500 * 10**6,) * 2)
    assert_out_of_memory(cfemu_bench.run(HUGE))
    assert_undisturbed(cfemu_bench.run(STATEFUL))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux keeps to a limit on the address space")
def test_a_command_that_runs_out_of_memory_in_process_says_so_in_one_line(tmp_path):
    (scenario := tmp_path / "huge.json").write_text(HUGE.model_dump_json())
    command = ["sh", "-c", 'ulimit -v 1000000; exec "$@"', "sh", sys.executable, "-m", "cfemu", "run", scenario]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        [*command, "--mode", "inprocess"], env=environment, capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stderr.splitlines()[-1][:20]) == (1, "error: out of memory")
    assert "Traceback" not in done.stderr


@pytest.mark.cfemu(ap_hosts=1, host_timeout_s=PATIENCE_S)
def test_a_worker_that_is_always_killed_as_it_grows_fails_its_run(cfemu_bench):
    result = cfemu_bench.run(unruly("hog_that_is_killed"))
    assert_out_of_memory(result)
    assert "killed again and again" in result["error"]
    assert len(result["incidents"]) == 10


@pytest.mark.skipif(sys.platform != "linux", reason="finds the CPU above a template process")
def test_a_cpu_that_is_always_killed_as_one_run_grows_fails_that_run():
    """As where a container's limit kills all its processes together."""
    with Bench(1, 1, run_memory_mb=600) as bench:
        beside = bench.start(STATEFUL, paused=True)
        run_id = bench.start(unruly("hog_that_is_killed", whole_cpu=True))
        for _ in range(3):
            bench.service("cpu").process.wait(PATIENCE_S)
            with bench.killed("cpu"):
                pass
        assert_out_of_memory(bench.result(run_id))
        bench.resume(beside)
        assert_undisturbed(bench.result(beside))


GROUPS = {
    "version 2": (
        "0::/outer/inner",
        {"outer/inner/memory.max": "max", "outer/memory.max": "1000", "outer/memory.current": "900"},
        ("outer/memory.stat", "anon 600\ninactive_file 200\nactive_file 100"),
    ),
    "version 1, in a container": (
        "5:cpu:/docker/c\n4:memory:/docker/c",
        {"memory/memory.limit_in_bytes": "1000", "memory/memory.usage_in_bytes": "900"},
        ("memory/memory.stat", "inactive_file 1\ntotal_inactive_file 200\ntotal_active_file 100"),
    ),
}


@pytest.mark.parametrize("kind", GROUPS)
def test_the_limit_of_a_control_group_counts_without_its_cache(kind, tmp_path: Path, monkeypatch):
    own, files, stat = GROUPS[kind]
    for name, text in [("own", own), *files.items(), stat]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(memory, "_PROCESS_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    assert memory.available_memory() == (400, 1000)
