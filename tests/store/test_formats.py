"""The store's file: what later releases must still read, and what no release may touch.

`data/format-1.sqlite` was written by a CPU that finished one run and was killed in the fourth round of
another. `data/format-1.json` is what its API answered before that. The two files of format 2 have a finished
run and a paused one, and so do those of format 3, both with live events. None of these is ever written again.
"""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

import pytest

from cfemu.testing.bench import Bench
from cfemu_cpu.store.runs import Store
from cfemu_cpu.store.schema import APPLICATION_ID, FORMAT_VERSION
from cfemu_shared.errors import InputError
from cfemu_shared.scenario import Scenario
from tests.faults.programs import finished
from tests.store.support import rows_of_a_copy
from tests.support import one_ap

pytestmark = pytest.mark.slow

PINNED_STORE = Path(__file__).parent / "data" / "format-1.sqlite"
PINNED = json.loads(PINNED_STORE.with_suffix(".json").read_text())


def known_part(new: Any, old: Any) -> Any:
    """`new` without the keys that `old` lacks: a schema may gain fields and keep its number."""
    if isinstance(new, dict) and isinstance(old, dict):
        return {key: known_part(new[key], old[key]) for key in new.keys() & old.keys()}
    if isinstance(new, list) and isinstance(old, list) and len(new) == len(old):
        return list(map(known_part, new, old))
    return new


def test_a_store_of_format_1_opens_whole_and_its_run_goes_on(tmp_path: Path) -> None:
    done, interrupted = PINNED["finished"], PINNED["interrupted"]
    with Bench(1, 1, store=shutil.copy(PINNED_STORE, tmp_path)) as bench:
        assert [run["id"] for run in bench.cpu.runs(0, 10)["runs"]] == [interrupted["id"], done["id"]]
        assert known_part(bench.result(done["id"]), done) == done
        trace = [json.loads(line) for line in "".join(bench.cpu.trace(done["id"])).splitlines()]
        assert known_part(trace, PINNED["trace"]) == PINNED["trace"]
        assert bench.cpu.iq(done["id"], 1)["samples"].shape == (2, 1, 80)

        resumed = bench.result(interrupted["id"])
        assert (resumed["status"], len(resumed["rounds"])) == ("complete", 6)
        assert known_part(resumed["rounds"][:3], interrupted["rounds"]) == interrupted["rounds"]
        assert resumed["warnings"][0].startswith("cfemu 0.1.0 began this run")
        assert resumed["summary"].keys() == interrupted["rounds"][0]["metrics"].keys()

        new = bench.run(done)
    # So an older release refuses it, and does not stumble over the new rounds.
    assert rows_of_a_copy(tmp_path / PINNED_STORE.name, "PRAGMA user_version") == [(3,)]
    assert new["schema"] == done["schema"] == 1
    assert new.keys() >= done.keys()
    for part in ("metrics", "wire"):
        assert new["rounds"][0][part].keys() >= done["rounds"][0][part].keys()
    for rows in ("links", "ues"):
        assert new["rounds"][0][rows][0].keys() >= done["rounds"][0][rows][0].keys()


def test_a_store_of_format_2_opens_whole_and_its_run_goes_on(tmp_path: Path) -> None:
    store = PINNED_STORE.with_stem("format-2")
    done, paused = json.loads(store.with_suffix(".json").read_text()).values()
    with Bench(1, 1, store=shutil.copy(store, tmp_path)) as bench:
        assert known_part(bench.result(done["id"]), done) == done
        assert bench.cpu.iq(done["id"], 1)["samples"].shape == (2, 1, 80)
        bench.resume(paused["id"])
        resumed = bench.result(paused["id"])
    assert (resumed["status"], len(resumed["rounds"])) == ("complete", 6)
    assert known_part(resumed["rounds"][:3], paused["rounds"]) == paused["rounds"]
    assert resumed["provenance"] is None
    assert resumed["warnings"][-1].endswith("took it up at round 3: run it again for the numbers of one release")


def test_a_store_of_format_3_opens_whole_and_its_run_goes_on_with_its_live_events(tmp_path: Path) -> None:
    store = PINNED_STORE.with_stem("format-3")
    done, paused = json.loads(store.with_suffix(".json").read_text()).values()
    with Bench(1, 1, store=shutil.copy(store, tmp_path)) as bench:
        assert known_part(bench.result(done["id"]), done) == done
        bench.resume(paused["id"])
        resumed = bench.result(paused["id"])
    assert (resumed["status"], len(resumed["rounds"])) == ("complete", 6)
    assert known_part(resumed["rounds"][:3], paused["rounds"]) == paused["rounds"]
    assert resumed["scenario"]["events"] == paused["scenario"]["events"]
    assert [entry["metrics"]["aps_down"] for entry in resumed["rounds"]] == [0, 0, 0, 1, 1, 0]


def test_a_paused_run_of_format_2_takes_a_live_event_and_keeps_it_over_a_restart(tmp_path: Path) -> None:
    store = PINNED_STORE.with_stem("format-2")
    _, paused = json.loads(store.with_suffix(".json").read_text()).values()
    with Bench(1, 1, store=shutil.copy(store, tmp_path)) as bench:
        event = bench.change(paused["id"], {"ap": 0, "state": "down"})
        with bench.killed("cpu"):
            pass
        bench.resume(paused["id"])
        resumed = bench.result(paused["id"])
    assert resumed["scenario"]["events"][-1] == event | {"target": "ap"}
    assert resumed["rounds"][3]["metrics"]["aps_down"] == 1


@pytest.mark.parametrize("rounds_done", [0, 1])
def test_a_run_that_other_code_takes_up_has_the_provenance_of_its_first_round(tmp_path: Path, rounds_done: int) -> None:
    path = str(tmp_path / "runs.sqlite")
    with Bench(1, 1, store=path) as bench:
        run_id = bench.cpu.start(Scenario(rounds=2, network=one_ap([4])), paused=True)
        for _ in range(rounds_done):
            bench.cpu.step(run_id, {})
    with closing(Store(path)) as store:
        run = store.run(run_id)
        run.provenance.cfemu_digest = "0123"
        store.update(run)
    with Bench(1, 1, store=path) as bench:
        bench.cpu.problem(run_id)
        head = bench.cpu.head(run_id)
    assert (head["provenance"]["cfemu_digest"] == "0123") == bool(rounds_done)
    assert ["other code of that version took it up" in text for text in head["warnings"]] == [True] * rounds_done


def database(path: Path, application_id: int, version: int) -> bytes:
    with closing(sqlite3.connect(path)) as db:
        db.executescript(f"CREATE TABLE t (x); PRAGMA application_id={application_id}; PRAGMA user_version={version}")
    return path.read_bytes()


def test_a_newer_store_is_refused_and_left_as_it_is(tmp_path: Path) -> None:
    path = tmp_path / "runs.sqlite"
    before = database(path, APPLICATION_ID, FORMAT_VERSION + 1)
    status, _, err = finished("serve", "cpu", "--port", "0", "--store", str(path), token="secret")
    assert status == 2
    assert f"has format {FORMAT_VERSION + 1}, and this cfemu reads up to {FORMAT_VERSION}" in err
    assert path.read_bytes() == before


def test_other_files_are_refused_and_left_as_they_are(tmp_path: Path) -> None:
    database(tmp_path / "foreign", 0, 0)
    (tmp_path / "text").write_text("notes " * 100)
    for name, reason in (("foreign", "another program"), ("text", "not a database")):
        before = (tmp_path / name).read_bytes()
        with pytest.raises(InputError, match=reason):
            Store(str(tmp_path / name))
        assert (tmp_path / name).read_bytes() == before


def test_one_cpu_at_a_time_holds_a_store(tmp_path: Path) -> None:
    path = str(tmp_path / "runs.sqlite")
    with closing(Store(path)), pytest.raises(InputError, match="another CPU is using it"):
        Store(path)
