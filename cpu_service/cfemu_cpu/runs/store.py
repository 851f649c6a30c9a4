"""Runs in SQLite. Each write is one transaction, so a killed CPU leaves only whole rounds."""

import io
import json
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cfemu_cpu.instruments.record import Record
from cfemu_cpu.rounds.checkpoint import Checkpoint
from cfemu_cpu.runs.run import Run
from cfemu_shared.arrays import Arrays
from cfemu_shared.errors import CfemuError, InputError, NotFoundError
from cfemu_shared.scenario import Scenario
from cfemu_shared.scenario.scheduler import STORED

FORMAT_VERSION = 1
APPLICATION_ID = int.from_bytes(b"cfem")
TEMPORARY = ":temporary:"

_TABLES = f"""
BEGIN;
CREATE TABLE runs (number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, status TEXT NOT NULL, run TEXT NOT NULL);
CREATE TABLE scenarios (id TEXT PRIMARY KEY REFERENCES runs (id) ON DELETE CASCADE, scenario TEXT NOT NULL);
CREATE TABLE checkpoints (id TEXT PRIMARY KEY REFERENCES runs (id) ON DELETE CASCADE, arrays BLOB NOT NULL);
CREATE TABLE rounds (
    id TEXT NOT NULL REFERENCES runs (id) ON DELETE CASCADE,
    round INTEGER NOT NULL,
    metrics TEXT NOT NULL,
    wire TEXT NOT NULL,
    arrays BLOB NOT NULL,
    PRIMARY KEY (id, round)
);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


class StoreError(CfemuError):
    """The file cannot be read or written, as on a full disk."""

    status = 507


def pack(arrays: Arrays) -> bytes:
    """An `.npz` file. Indices are narrowed to the smallest type that holds them."""
    narrowed = {
        name: array.astype(np.min_scalar_type(-int(np.abs(array).max(initial=0)) - 1))
        if array.dtype == np.int64
        else array
        for name, array in arrays.items()
    }
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **narrowed)
    return buffer.getvalue()


def _unpack(data: bytes) -> Arrays:
    with np.load(io.BytesIO(data)) as file:
        return {name: array.astype(np.int64) if array.dtype.kind == "i" else array for name, array in file.items()}


def _update_if_running(db: sqlite3.Connection, run: Run) -> bool:
    query = "UPDATE runs SET status = ?, run = ? WHERE id = ? AND status = 'running'"
    return db.execute(query, (run.status, run.model_dump_json(), run.id)).rowcount > 0


class Store:
    """Safe to call from any thread. One CPU at a time holds the file."""

    def __init__(self, path: str) -> None:
        self._lock = threading.Lock()
        try:
            if path != TEMPORARY:
                Path(path).parent.mkdir(parents=True, exist_ok=True)
            # SQLite removes a database without a name even when its process is killed.
            self._db = sqlite3.connect("" if path == TEMPORARY else path, timeout=2, check_same_thread=False)
            try:
                self._prepare(path)
            except BaseException:
                self._db.close()
                raise
        except (OSError, sqlite3.Error) as error:
            reason = "another CPU is using it" if "locked" in str(error) else error
            raise InputError(f"cannot open the run store {path}: {reason}. Choose another with --store") from None

    def _prepare(self, path: str) -> None:
        db = self._db
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        (owner,), (found,) = (db.execute(f"PRAGMA {name}").fetchone() for name in ("application_id", "user_version"))
        is_new = db.execute("SELECT count(*) FROM sqlite_master").fetchone() == (0,)
        if not is_new and owner != APPLICATION_ID:
            raise InputError(f"{path} is a database of another program. Choose another with --store")
        if found > FORMAT_VERSION:
            raise InputError(f"{path} has format {found}, and this cfemu reads up to {FORMAT_VERSION}: upgrade it")
        for pragma in ("journal_mode = WAL", "synchronous = NORMAL", "foreign_keys = ON"):
            db.execute(f"PRAGMA {pragma}")
        # The empty transaction takes the lock, which is then held until the store is closed.
        db.executescript(_TABLES if is_new else "BEGIN EXCLUSIVE; COMMIT;")

    def close(self) -> None:
        with self._lock:
            self._db.close()

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._lock, self._db:
                yield self._db
        except sqlite3.DatabaseError as error:
            raise StoreError(f"the run store failed: {error}. Free some space, and restart the CPU") from None

    def add(self, run: Run, scenario: Scenario) -> None:
        text = scenario.model_dump_json()
        with self._transaction() as db:
            db.execute("INSERT INTO runs VALUES (NULL, ?, ?, ?)", (run.id, run.status, run.model_dump_json()))
            db.execute("INSERT INTO scenarios VALUES (?, ?)", (run.id, text))

    def update(self, run: Run, record: Record | None = None, drop_before: int = 0) -> None:
        """Saves the run, with one more round if `record` is given, and without those before `drop_before`.

        A run that has ended stays as it is.
        """
        row = record and (
            run.id,
            record.round,
            json.dumps(record.metrics),
            json.dumps(record.wire),
            pack(record.arrays),
        )
        with self._transaction() as db:
            if _update_if_running(db, run) and row:
                db.execute("INSERT OR REPLACE INTO rounds VALUES (?, ?, ?, ?, ?)", row)
                db.execute("DELETE FROM rounds WHERE id = ? AND round < ?", (run.id, drop_before))
            if run.status != "running":
                db.execute("DELETE FROM checkpoints WHERE id = ?", (run.id,))

    def amend(self, run: Run, scenario: Scenario) -> bool:
        """Saves the run with a scenario that has gained an event. False if the run has ended."""
        text = scenario.model_dump_json()
        with self._transaction() as db:
            if is_running := _update_if_running(db, run):
                db.execute("UPDATE scenarios SET scenario = ? WHERE id = ?", (text, run.id))
        return is_running

    def save_checkpoint(self, run_id: str, checkpoint: Checkpoint) -> None:
        data = pack(checkpoint.to_arrays())
        with self._transaction() as db:
            db.execute(
                "INSERT OR REPLACE INTO checkpoints SELECT id, ? FROM runs WHERE id = ? AND status = 'running'",
                (data, run_id),
            )

    def delete(self, run_id: str) -> None:
        with self._transaction() as db:
            db.execute("DELETE FROM runs WHERE id = ?", (run_id,))

    def run(self, run_id: str) -> Run:
        return Run.model_validate_json(self._one("SELECT run FROM runs WHERE id = ?", run_id))

    def scenario(self, run_id: str) -> Scenario:
        return Scenario.model_validate_json(
            self._one("SELECT scenario FROM scenarios WHERE id = ?", run_id), context=STORED
        )

    def checkpoint(self, run_id: str) -> Checkpoint:
        rows = self._all("SELECT arrays FROM checkpoints WHERE id = ?", run_id)
        return Checkpoint.from_arrays(_unpack(rows[0][0])) if rows else Checkpoint()

    def runs(self, offset: int, limit: int) -> tuple[list[Run], int]:
        """A page of runs, newest first, and the number of all."""
        rows = self._all("SELECT run FROM runs ORDER BY number DESC LIMIT ? OFFSET ?", limit, offset)
        return [Run.model_validate_json(text) for (text,) in rows], self._all("SELECT count(*) FROM runs")[0][0]

    def unfinished(self) -> list[Run]:
        rows = self._all("SELECT run FROM runs WHERE status = 'running' ORDER BY number")
        return [Run.model_validate_json(text) for (text,) in rows]

    def records(self, run_id: str, rounds: range, arrays: bool = True) -> Iterator[Record]:
        """Read one at a time, so that neither memory nor the lock is held for a whole run."""
        query = f"SELECT metrics, wire, {'arrays' if arrays else 'NULL'} FROM rounds WHERE id = ? AND round = ?"
        for index in rounds:
            for metrics, wire, data in self._all(query, run_id, index):
                yield Record(index, json.loads(metrics), _unpack(data) if arrays else {}, json.loads(wire))

    def _all(self, query: str, *values: object) -> list[Any]:
        with self._transaction() as db:
            return db.execute(query, values).fetchall()

    def _one(self, query: str, run_id: str) -> str:
        rows = self._all(query, run_id)
        if not rows:
            raise NotFoundError(f"there is no run {run_id}")
        return str(rows[0][0])
