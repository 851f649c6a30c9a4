"""Corruption is named, costs only the runs that it hit, and can be deleted."""

import random
import shutil
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

import pytest

import cfemu
from cfemu.testing.bench import Bench
from cfemu_cpu.results.run import Run
from cfemu_cpu.rounds.checkpoint import Checkpoint
from cfemu_cpu.store.errors import DamagedRunError
from cfemu_cpu.store.packing import pack
from cfemu_cpu.store.runs import Store
from cfemu_shared.errors import InputError, NotFoundError
from cfemu_shared.scenario import Event
from tests.faults.programs import called
from tests.faults.scenarios import STATEFUL, assert_undisturbed
from tests.store.support import change, client, rows_of_a_copy

pytestmark = pytest.mark.slow

PAGE_BYTES = 1024
SPOILERS = {
    "its own entry is corrupt": "UPDATE runs SET run = CAST(x'7bff00' AS TEXT) WHERE id = ?",
    "its scenario is corrupt": "UPDATE scenarios SET scenario = substr(scenario, 1, 99) WHERE id = ?",
    "its scenario is corrupt.": "UPDATE scenarios SET scenario = replace(scenario, ':75,', ':74,') WHERE id = ?",
    "its own entry is corrupt.": "UPDATE runs SET run = replace(run, '_done\":3', '_done\":2') WHERE id = ?",
    "its scenario is missing": "DELETE FROM scenarios WHERE id = ?",
    "round 1 is corrupt": "UPDATE rounds SET arrays = substr(arrays, 1, 500) WHERE id = ? AND round = 1",
    "round 2 is corrupt": "UPDATE rounds SET metrics = NULL IS NULL WHERE id = ? AND round = 2",
    "round 0 is missing": "DELETE FROM rounds WHERE id = ? AND round = 0",
}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """A closed store, and the results in it, oldest first."""
    store = tmp_path_factory.mktemp("original") / "runs.sqlite"
    with Bench(1, 1, store=store) as bench:
        return store, [bench.run({"seed": seed, "rounds": 3}) for seed in range(len(SPOILERS) + 1)]


def test_bad_rows_are_named_beside_a_good_run_and_deleted(original, tmp_path):
    store, (good, *bad) = shutil.copy(original[0], tmp_path), original[1]
    for result, statement in zip(bad, SPOILERS.values(), strict=True):
        change(store, statement, result["id"])
    with Bench(0, 0, store=store) as bench, client(bench) as http:
        assert bench.cpu.runs(0, 10)["total"] == len(original[1])
        for result, fault in zip(bad, SPOILERS, strict=True):
            for route in ("", "/export", "/view/links.csv"):
                answer = http.get(f"/v1/runs/{result['id']}{route}")
                assert answer.status_code == 500
                assert f"run {result['id']} is damaged in the store: {fault}" in answer.json()["error"]
        listed = bench.cpu.runs(0, 10)["runs"]
        assert [(run["status"], run["cause"]) for run in listed] == [("failed", "store")] * len(bad) + [
            ("complete", None)
        ]
        assert called("runs", "list", cpu=bench.url)[1].count("is damaged in the store") == len(bad)
        for result in bad:
            bench.cpu.delete(result["id"])
        assert bench.cpu.runs(0, 10)["total"] == 1
        assert bench.result(good["id"]) == good


def test_damaged_unfinished_runs_fail_and_the_one_beside_them_goes_on(tmp_path):
    store, parts = tmp_path / "runs.sqlite", ["runs SET run", "scenarios SET scenario", "checkpoints SET arrays"]
    with Bench(1, 1, store=store, checkpoint_every=2) as bench, client(bench) as http:
        *bad, good = (bench.start(STATEFUL, paused=True) for _ in range(len(parts) + 1))
        for run_id in (*bad, good):
            bench.step(run_id, rounds=3)
        with bench.killed("cpu"):
            for part, run_id in zip(parts, bad, strict=True):
                change(store, f"UPDATE {part} = 'x' WHERE id = ?", run_id)
        bench.resume(good)
        assert_undisturbed(bench.result(good))
        for part, run_id in zip(parts, bad, strict=True):
            assert "is damaged in the store" in http.post(f"/v1/runs/{run_id}/step").json()["error"], part
            oldest = bench.cpu.runs(0, 10)["runs"][-1]
            assert (oldest["id"], oldest["cause"]) == (run_id, "store"), part
            bench.cpu.delete(run_id)


@pytest.mark.parametrize(
    ("statement", "fault"),
    [
        ("DELETE FROM events WHERE number = 2", "missing"),
        ("UPDATE events SET number = -1 WHERE number = 0", "missing"),
        ("UPDATE events SET event = replace(event, 'down', 'up')", "corrupt"),
    ],
)
def test_a_run_that_lost_a_live_event_is_never_taken_for_whole(tmp_path, statement, fault):
    path = str(tmp_path / "runs.sqlite")
    events = [Event(round=0, ap=ap, state="down") for ap in range(3)]
    with closing(Store(path)) as store:
        store.add(run := Run(id="a", rounds_wanted=1), cfemu.Scenario())
        for run.live_events, event in enumerate(events, 1):
            store.amend(run, event)
        assert store.scenario("a").events == events
    change(path, statement)
    with closing(Store(path)) as store, pytest.raises(DamagedRunError, match=f"a live event is {fault}"):
        store.scenario("a")


def test_a_file_of_format_2_is_repaired_although_it_has_no_table_of_events(tmp_path):
    store = tmp_path / "runs.sqlite"
    store.write_bytes((Path(__file__).parent / "data" / "format-2.sqlite").read_bytes()[:-PAGE_BYTES])
    with closing(Store(str(store))) as repaired:
        assert repaired.runs(0, 10)[1] == 2
    assert (tmp_path / "runs.sqlite-corrupt-1").exists()


def test_a_file_that_was_cut_short_is_repaired_and_the_old_one_kept(original, tmp_path):
    store, results = tmp_path / "runs.sqlite", original[1]
    store.write_bytes(cut := original[0].read_bytes()[: -20 * PAGE_BYTES])
    with Bench(1, 1, store=store) as bench, client(bench) as http:
        assert [bench.result(result["id"]) for result in results[:-1]] == results[:-1]
        assert "is damaged in the store" in http.get(f"/v1/runs/{results[-1]['id']}").json()["error"]
        bench.cpu.delete(results[-1]["id"])
        assert_undisturbed(bench.run(STATEFUL))
        assert rows_of_a_copy(store, "SELECT count(*) FROM runs") == [(len(results),)]
    assert (tmp_path / "runs.sqlite-corrupt-1").read_bytes() == cut


def test_a_corrupt_header_is_named_and_the_file_left_as_it_is(original, tmp_path):
    store = tmp_path / "runs.sqlite"
    store.write_bytes(spoilt := bytes(PAGE_BYTES) + original[0].read_bytes()[PAGE_BYTES:])
    with pytest.raises(InputError, match="it is corrupt: restore a copy"):
        Store(str(store))
    assert store.read_bytes() == spoilt


def rounds_in(store, result):
    """None if the store says that the run is damaged."""
    try:
        run, scenario = store.run(result["id"]), store.scenario(result["id"])
        return [record.to_json(scenario) for record in store.verified_records(run)]
    except (DamagedRunError, NotFoundError):
        return None


def rows_by_run(path, results):
    """As plain SQLite reads them. A run that it cannot read is left out."""
    found = {}
    with closing(sqlite3.connect(f"file:{path}?immutable=1", uri=True)) as db:
        db.text_factory = bytes
        for run_id in (result["id"] for result in results):
            with suppress(sqlite3.DatabaseError):
                queries = (f"SELECT * FROM {table} WHERE id = ?" for table in ("runs", "scenarios", "rounds"))
                found[run_id] = [db.execute(query, (run_id,)).fetchall() for query in queries]
    return found


@pytest.mark.parametrize("garbage", [bytes, random.Random(1).randbytes], ids=["zeros", "noise"])
def test_whichever_page_is_lost_no_number_is_wrong_and_the_store_works_again(original, tmp_path, garbage):
    data, results = original[0].read_bytes(), original[1]
    pages = [*range(1, 24), *random.Random(2).sample(range(24, len(data) // PAGE_BYTES), 15)]
    true_rows, runs_lost = rows_by_run(original[0], results), []
    for page in pages:
        path = tmp_path / f"{page}.sqlite"
        path.write_bytes(data[: page * PAGE_BYTES] + garbage(PAGE_BYTES) + data[(page + 1) * PAGE_BYTES :])
        unharmed = {run_id for run_id, rows in rows_by_run(path, results).items() if rows == true_rows[run_id]}
        with closing(Store(str(path))) as store:
            assert store.runs(0, 10)[1] == len(results), page
            read = {result["id"]: rounds_in(store, result) for result in results}
            assert all(read[result["id"]] in (None, result["rounds"]) for result in results), page
            runs_lost.append(list(read.values()).count(None))
            assert {run_id for run_id in read if read[run_id]} >= unharmed, page
            for run_id in read:
                store.delete(run_id)
            store.add(new := Run(id="new", rounds_wanted=1, live_events=1), cfemu.Scenario())
            store.amend(new, event := Event(round=0, ap=1, state="down"))
            assert store.scenario("new").events == [event]
            store.save_checkpoint(new, checkpoint := pack(Checkpoint(3).to_arrays()))
            assert store.checkpoint("new") == checkpoint
            assert [run.id for run in store.runs(0, 10)[0]] == ["new"]
        assert rows_of_a_copy(path, "SELECT count(*) FROM rounds") == [(0,)], page
        for file in tmp_path.iterdir():
            file.unlink()
    # Only the few pages that lead to all others take more with them.
    assert sum(lost <= 1 for lost in runs_lost) > 0.8 * len(pages)
    assert any(runs_lost)
