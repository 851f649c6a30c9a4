"""The main file alone holds everything whenever no run is playing, and it shrinks when runs are deleted."""

import shutil
import sqlite3
from contextlib import closing

import pytest

import cfemu
from cfemu.testing.bench import Bench
from cfemu.testing.waiting import PATIENCE_S, wait_for
from tests.faults.scenarios import ENDLESS, STATEFUL, assert_undisturbed
from tests.store.support import change, rows_of_a_copy
from tests.store.test_formats import PINNED, PINNED_STORE, known_part
from tests.support import emptied

pytestmark = pytest.mark.slow

COUNTS = "SELECT status, (SELECT count(*) FROM rounds WHERE id = runs.id) FROM runs ORDER BY number"
PAPER = cfemu.Scenario(rounds=30)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return tmp_path_factory.mktemp("store") / "runs.sqlite"


@pytest.fixture(scope="module")
def _services(store):
    with Bench(1, 1, store=store, host_timeout_s=PATIENCE_S) as bench:
        yield bench


@pytest.fixture
def bench(_services):
    with emptied(_services):
        yield _services


def test_a_copy_is_whole_after_an_end_a_step_a_change_a_pause_and_a_cancel(bench, store, tmp_path):
    done = bench.run(STATEFUL)
    assert rows_of_a_copy(store, COUNTS) == [("complete", 16)]
    paused = bench.start(ENDLESS, paused=True)
    bench.step(paused, rounds=3)
    assert rows_of_a_copy(store, COUNTS)[1] == ("running", 3)
    bench.change(paused, {"ap": 1, "state": "down"})
    assert '"down"' in rows_of_a_copy(store, "SELECT event FROM events")[0][0]
    bench.resume(paused)
    bench.wait(paused, rounds=6)
    rounds = bench.pause(paused)
    assert rows_of_a_copy(store, COUNTS)[1] == ("running", rounds)
    bench.cpu.cancel(paused)
    assert rows_of_a_copy(store, COUNTS)[1] == ("cancelled", rounds)
    shutil.copy(store, tmp_path / "backup.sqlite")
    with Bench(0, 0, store=tmp_path / "backup.sqlite") as restored:
        assert restored.result(done["id"]) == done


def test_a_run_shows_its_size_and_deleting_it_gives_that_back(bench, store):
    empty_bytes = store.stat().st_size
    older = bench.run(PAPER)
    assert older["size_bytes"] == pytest.approx(store.stat().st_size - empty_bytes, rel=0.06)
    newer = bench.run(PAPER.replace({"seed": 2, "keep_rounds": 1, "rounds": 60}))
    bench.cpu.delete(older["id"])
    assert newer["size_bytes"] == pytest.approx(store.stat().st_size - empty_bytes, rel=0.06)
    assert bench.result(newer["id"]) == newer
    bench.cpu.delete(newer["id"])
    assert store.stat().st_size == empty_bytes


def test_a_deletion_that_a_kill_cut_short_is_finished(bench, store):
    doomed, kept = bench.run(PAPER), bench.run(STATEFUL)
    with bench.killed("cpu"):
        change(store, "UPDATE runs SET status = 'deleted' WHERE id = ?", doomed["id"])
        change(store, "DELETE FROM rounds WHERE id = ? AND round > 20", doomed["id"])
    assert [run["id"] for run in bench.cpu.runs(0, 10)["runs"]] == [kept["id"]]
    wait_for(lambda: store.stat().st_size < 2 * kept["size_bytes"], "the file to shrink")
    assert_undisturbed(bench.result(kept["id"]))


def test_a_store_of_format_1_shows_sizes_and_shrinks_too(tmp_path):
    store, done, interrupted = tmp_path / "runs.sqlite", PINNED["finished"], PINNED["interrupted"]
    shutil.copy(PINNED_STORE, store)
    change(store, "UPDATE checkpoints SET arrays = randomblob(1000000)")
    change(store, "UPDATE runs SET status = 'cancelled' WHERE id = ?", interrupted["id"])
    with closing(sqlite3.connect(store)) as db:
        sizes = "SELECT sum(length(metrics || wire) + length(arrays)) + length(scenario) FROM rounds JOIN scenarios"
        (size_bytes,) = db.execute(f"{sizes} USING (id) WHERE id = ?", (done["id"],)).fetchone()
    with Bench(0, 0, store=store) as bench:
        assert bench.cpu.head(done["id"])["size_bytes"] == size_bytes
        bench.cpu.delete(interrupted["id"])
        assert store.stat().st_size < PINNED_STORE.stat().st_size
        assert known_part(bench.result(done["id"]), done) == done
    assert rows_of_a_copy(store, "PRAGMA user_version") == [(1,)]
