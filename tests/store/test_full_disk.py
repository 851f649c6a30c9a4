"""On a disk that is really full."""

import os
import resource
import shutil
import subprocess
from pathlib import Path

import psutil
import pytest

import cfemu
from cfemu.testing.bench import Bench
from cfemu.testing.waiting import wait_for
from cfemu_shared.errors import CfemuError
from tests.faults.scenarios import ENDLESS, STATEFUL, assert_undisturbed
from tests.store.support import change, client, fill, rows_of_a_copy
from tests.store.test_formats import PINNED, PINNED_STORE, known_part

pytestmark = pytest.mark.slow

# Three megabytes in few rounds.
BULKY = cfemu.Scenario(rounds=3, network={"aps": 300, "ues": 200}, scheduler={"scheme": "pool", "association": "all"})
LONG = ENDLESS.replace({"rounds": 2000})


@pytest.fixture
def disk(tmp_path):
    """Of 16 MiB."""
    (folder := tmp_path / "disk").mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", folder]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True, check=False).returncode:
        (pytest.fail if os.environ.get("CI") and os.geteuid() == 0 else pytest.skip)("needs the right to mount")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


def finish(bench, scenario):
    run_id = bench.start(scenario)
    bench.wait(run_id)
    return bench.cpu.head(run_id)


def assert_stalls(bench, run_id):
    with pytest.raises(CfemuError, match=r"answered 507: the run store is full.*goes on by itself"):
        bench.wait(run_id)


def assert_goes_on(bench, run_id):
    with client(bench) as http:
        wait_for(lambda: http.get(f"/v1/runs/{run_id}?limit=0").is_success, "the run to be taken up")
    bench.wait(run_id, rounds=bench.cpu.head(run_id)["rounds_done"] + 3)
    assert bench.cpu.cancel(run_id)["status"] == "cancelled"
    assert_undisturbed(bench.result(run_id))


def test_a_run_waits_health_says_why_and_a_deletion_lets_it_go_on(disk, tmp_path):
    with Bench(1, 1, store=disk / "runs.sqlite") as bench, client(bench) as http:
        bulky = [finish(bench, BULKY) for _ in range(2)]
        run_id = bench.start(LONG)
        bench.wait(run_id, rounds=3)
        fill(disk)
        assert_stalls(bench, run_id)
        (stalled, *_), copy = bench.cpu.runs(0, 1)["runs"], Path(shutil.copy(disk / "runs.sqlite", tmp_path))
        assert rows_of_a_copy(copy, f"SELECT count(*) FROM rounds WHERE id = '{run_id}'") == [(stalled["rounds_done"],)]
        assert http.post("/v1/runs", json={}).status_code == 507
        assert bench.cpu.runs(0, 10)["total"] == 3
        health, ready = http.get("/healthz").json(), http.get("/readyz")
        assert (health["status"], "is full" in health["problems"][0], ready.status_code) == ("degraded", True, 503)

        for run in bulky:
            bench.cpu.delete(run["id"])
        assert shutil.disk_usage(disk).free > sum(run["size_bytes"] for run in bulky) / 2
        assert_goes_on(bench, run_id)
        assert (http.get("/healthz").json()["status"], http.get("/readyz").status_code) == ("ok", 204)


def test_a_cpu_that_starts_on_a_full_disk_reads_cancels_and_deletes(disk):
    store = disk / "runs.sqlite"
    with Bench(1, 1, store=store) as bench:
        bulky, small, playing = finish(bench, BULKY), bench.run(STATEFUL), bench.start(LONG)
        bench.wait(playing, rounds=20)
        with bench.killed("cpu"):
            fill(disk)
        assert bench.result(small["id"]) == small
        assert bench.cpu.cancel(playing)["status"] == "cancelled"
        before_bytes = store.stat().st_size
        bench.cpu.delete(bulky["id"])
        assert before_bytes - store.stat().st_size > bulky["size_bytes"]
        assert_undisturbed(bench.result(playing))


def test_a_store_of_format_1_shrinks_on_a_full_disk(disk):
    store, done, interrupted = disk / "runs.sqlite", PINNED["finished"], PINNED["interrupted"]
    shutil.copy(PINNED_STORE, store)
    change(store, "UPDATE rounds SET arrays = randomblob(2000000) WHERE id = ?", interrupted["id"])
    with Bench(0, 0, store=store) as bench:
        fill(disk)
        bench.cpu.delete(interrupted["id"])
        assert store.stat().st_size < PINNED_STORE.stat().st_size
        assert known_part(bench.result(done["id"]), done) == done


def test_a_run_that_cannot_fit_is_refused_and_one_that_just_fits_finishes(disk):
    with Bench(1, 1, store=disk / "runs.sqlite") as bench, client(bench) as http:
        for rounds in (1_000_000, 1500):
            refused = http.post("/v1/runs", json={"rounds": rounds})
            assert refused.status_code == 507
            assert f"does not fit into the store: {rounds:,} rounds need about " in refused.json()["error"]
        assert bench.cpu.runs(0, 1)["total"] == 0
        bench.cpu.delete(bench.start({"rounds": 1_000_000, "keep_rounds": 100}))

        def accepted(rounds):
            body = BULKY.replace({"rounds": rounds}).model_dump(mode="json")
            return http.post("/v1/runs?view=false", json=body).json().get("id")

        longest = next(filter(None, map(accepted, range(16, 0, -1))))
        bench.wait(longest)
        head = bench.cpu.head(longest)
        assert (head["status"], head["size_bytes"] > 7 * 2**20) == ("complete", True)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="limits another process, as only Linux can")
@pytest.mark.parametrize("remedy", ["delete", "restart"])
def test_a_limit_that_shows_only_when_a_write_fails(tmp_path, remedy):
    store = tmp_path / "runs.sqlite"
    with Bench(1, 1, store=store) as bench:
        bulky, run_id = finish(bench, BULKY), bench.start(LONG)
        bench.wait(run_id, rounds=3)
        limit_bytes = store.stat().st_size if remedy == "delete" else 0
        psutil.Process(bench.service("cpu").process.pid).rlimit(psutil.RLIMIT_FSIZE, (limit_bytes, limit_bytes))
        assert_stalls(bench, run_id)
        with pytest.raises(CfemuError, match="answered 507: the run store is full"):
            bench.start(STATEFUL)
        if remedy == "delete":
            bench.cpu.delete(bulky["id"])
        else:
            with bench.killed("cpu"):
                pass
        assert_goes_on(bench, run_id)
