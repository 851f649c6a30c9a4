"""Runs, with their scenarios, live events, rounds and checkpoints, in the store."""

import logging
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from cfemu_cpu.instruments.record import Record
from cfemu_cpu.results.run import Run
from cfemu_cpu.store.database import Database
from cfemu_cpu.store.errors import DamagedRunError, StoreError
from cfemu_cpu.store.packing import PackedRound, sealed, unpack_round, unsealed
from cfemu_cpu.store.schema import has_events
from cfemu_shared.errors import NotFoundError
from cfemu_shared.scenario import Event, Scenario
from cfemu_shared.scenario.names import STORED
from cfemu_shared.scenario.saved import saved_json

log = logging.getLogger(__name__)

TEMPORARY = ":temporary:"

# The status of a run from the first step of its deletion to the last.
_DELETED = "deleted"
_LISTED = f"runs WHERE status != '{_DELETED}'"
_ROUND_BYTES = "length(metrics) + length(wire) + length(arrays)"
_DELETED_AT_ONCE_BYTES = 2**20
_DELETED_AT_ONCE_ROUNDS = 64
_DELETED_AT_ONCE_EVENTS = 128
_ROUNDS_SAMPLED = 100
# A download waits for these, so there are no more than take a few seconds.
_ROUNDS_VERIFIED = 10_000


class Store:
    """The stored runs. It is thread-safe."""

    def __init__(self, path: str) -> None:
        self.database = Database(None if path == TEMPORARY else Path(path).resolve())
        # By run: what has been found corrupt since the start, and the sizes that format 1 does not hold.
        self._damage: dict[str, DamagedRunError] = {}
        self._old_sizes: dict[str, int] = {}
        self.may_owe_deletions = True

    def close(self) -> None:
        self.database.close()

    def add(self, run: Run, scenario: Scenario) -> None:
        text = sealed(saved_json(scenario))
        run.size_bytes = len(text)

        def insert(db: sqlite3.Connection) -> None:
            db.execute("INSERT INTO runs VALUES (NULL, ?, ?, ?)", (run.id, run.status, sealed(run.model_dump_json())))
            db.execute("INSERT INTO scenarios VALUES (?, ?)", (run.id, text))

        self.database.grow(insert, len(text))

    def update(self, run: Run) -> None:
        """Saves the run's state. A run that has ended stays as it is."""

        def save(db: sqlite3.Connection) -> None:
            _update_if_running(db, run)
            if run.status != "running":
                db.execute("DELETE FROM checkpoints WHERE id = ?", (run.id,))

        self.database.write(save)

    def add_round(self, run: Run, packed: PackedRound, drop_before: int = 0) -> None:
        """Saves the run with one more round, and without those before `drop_before`."""
        dropped = f"FROM rounds WHERE id = ? AND round < {drop_before}"
        ((dropped_bytes,),) = self.database.read(f"SELECT total({_ROUND_BYTES}) {dropped}", run.id)
        run.size_bytes = (run.size_bytes or 0) + packed.size_bytes - int(dropped_bytes)

        def save(db: sqlite3.Connection) -> None:
            if _update_if_running(db, run):
                db.execute("INSERT OR REPLACE INTO rounds VALUES (?, ?, ?, ?, ?)", (run.id, *packed))
                db.execute(f"DELETE {dropped}", (run.id,))

        self.database.grow(save, packed.size_bytes, more_follows=not run.paused)

    def amend(self, run: Run, event: Event | None) -> bool:
        """Saves the run after a live change, with the newest of its `live_events` if that is new. False if it ended."""
        text = sealed(event.model_dump_json()) if event else ""

        def save(db: sqlite3.Connection) -> bool:
            if (is_running := _update_if_running(db, run)) and event:
                db.execute("INSERT OR REPLACE INTO events VALUES (?, ?, ?)", (run.id, run.live_events - 1, text))
            return is_running

        return self.database.grow(save, len(text), more_follows=not run.paused)

    def save_checkpoint(self, run: Run, packed: bytes) -> None:
        def save(db: sqlite3.Connection) -> None:
            query = "INSERT OR REPLACE INTO checkpoints SELECT id, ? FROM runs WHERE id = ? AND status = 'running'"
            db.execute(query, (packed, run.id))

        self.database.grow(save, len(packed), more_follows=not run.paused)

    def delete(self, run_id: str) -> None:
        """Deletes a run at once. Its room comes back in steps, each small enough for a full disk."""
        database = self.database
        database.write(lambda db: db.execute("UPDATE runs SET status = ? WHERE id = ?", (_DELETED, run_id)))
        self._damage.pop(run_id, None)
        try:
            while database.write(lambda db: _delete_some(db, run_id), more_follows=True):
                database.shrink()
            database.let_it_shrink()
            database.write(lambda db: db.execute("DELETE FROM runs WHERE id = ?", (run_id,)), more_follows=True)
            database.shrink()
            database.settle()
        except StoreError:
            self.may_owe_deletions = True
            raise

    def finish_deletions(self) -> None:
        """Finishes the deletions that a kill or a failure has cut short."""
        with suppress(StoreError):
            begun = self.database.read("SELECT id FROM runs WHERE status = ?", _DELETED)
            self.may_owe_deletions = False
            for (run_id,) in begun:
                self.delete(_text(run_id))

    def run(self, run_id: str) -> Run:
        rows = self.database.read(f"SELECT run FROM {_LISTED} AND id = ?", run_id)
        if not rows:
            raise NotFoundError(f"there is no run {run_id}")
        return self._parsed(run_id, rows[0][0])

    def scenario(self, run_id: str) -> Scenario:
        """The run's scenario, with the live events behind the scripted ones."""
        count = self.run(run_id).live_events
        query = "SELECT event FROM events WHERE id = ? AND number BETWEEN 0 AND ? ORDER BY number"
        event_rows = self.database.read(query, run_id, count - 1) if count else []
        rows = self.database.read("SELECT scenario FROM scenarios WHERE id = ?", run_id)
        if not rows or len(event_rows) < count:
            # It may have been deleted in between.
            self.run(run_id)
            raise self._noted(run_id, "a live event" if rows else "its scenario", "missing")
        with self._reading(run_id, "its scenario"):
            scenario = Scenario.model_validate_json(unsealed(rows[0][0]), context=STORED)
        with self._reading(run_id, "a live event"):
            events = [Event.model_validate_json(unsealed(text), context=STORED) for (text,) in event_rows]
        return scenario.model_copy(update={"events": scenario.events + events}) if events else scenario

    def checkpoint(self, run_id: str) -> bytes | None:
        """The run's checkpoint, still packed. Its checksum is within, so damage shows when it is unpacked."""
        rows = self.database.read("SELECT arrays FROM checkpoints WHERE id = ?", run_id)
        return rows[0][0] if rows else None

    def runs(self, offset: int, limit: int) -> tuple[list[Run], int]:
        """A page of runs, newest first, and the number of all. A damaged one says so in its `error`."""
        rows = self.database.read(f"SELECT id, run FROM {_LISTED} ORDER BY number DESC LIMIT ? OFFSET ?", limit, offset)
        ((total,),) = self.database.read(f"SELECT count(*) FROM {_LISTED}")
        return [self._listed(_text(run_id), text) for run_id, text in rows], total

    def unfinished(self) -> list[Run]:
        rows = self.database.read("SELECT id, run FROM runs WHERE status = 'running' ORDER BY number")
        runs = [self._listed(_text(run_id), text) for run_id, text in rows]
        return [run for run in runs if run.status == "running"]

    def records(self, run_id: str, rounds: range, arrays: bool = True) -> Iterator[Record]:
        """The stored `rounds`, read one at a time, so that neither memory nor the lock is held for a whole run.

        Rounds that are still to come, or no longer kept, are left out.
        """
        query = f"SELECT metrics, wire, {'arrays' if arrays else 'NULL'} FROM rounds WHERE id = ? AND round = ?"
        for index in rounds:
            rows = self.database.read(query, run_id, index)
            if not rows and index in self.run(run_id).kept_rounds:
                # It may have come in between.
                rows = self.database.read(query, run_id, index)
                if not rows and index in self.run(run_id).kept_rounds:
                    raise self._noted(run_id, f"round {index}", "missing")
            for row in rows:
                with self._reading(run_id, f"round {index}"):
                    record = unpack_round(index, *row)
                yield record

    def verified_records(self, run: Run, arrays: bool = True) -> Iterator[Record]:
        """All kept rounds, for a download. Once that has begun it can only break off, so damage is looked for first."""
        if len(run.kept_rounds) > _ROUNDS_VERIFIED and run.id in self._damage:
            raise self._damage[run.id].with_traceback(None)
        # Such a run would meanwhile drop the rounds with which the download begins.
        is_dropping_rounds = run.status == "running" and run.keep_rounds is not None
        if not is_dropping_rounds:
            for _ in self.records(run.id, run.kept_rounds[:_ROUNDS_VERIFIED], arrays):
                pass
        return self.records(run.id, run.kept_rounds, arrays)

    def _listed(self, run_id: str, text: bytes) -> Run:
        try:
            run = self._parsed(run_id, text)
        except DamagedRunError:
            run = Run(id=run_id, created="", version="", label="(damaged)", rounds_wanted=0)
        if damage := self._damage.get(run_id):
            run.status, run.cause, run.error = "failed", "store", str(damage)
        return run

    def _parsed(self, run_id: str, text: bytes) -> Run:
        with self._reading(run_id, "its own entry"):
            run = Run.model_validate_json(unsealed(text))
            if run.id != run_id:
                raise ValueError(f"it names the run {run.id!r}")
        if run.size_bytes is None:
            run.size_bytes = self._old_size_bytes(run)
        return run

    def _old_size_bytes(self, run: Run) -> int:
        """The size of a run of format 1, from a sample of its rounds, as reading all would hold up the list."""
        if run.id not in self._old_sizes:
            kept = run.kept_rounds
            sample = kept[:: max(len(kept) // _ROUNDS_SAMPLED, 1)]
            query = f"SELECT avg({_ROUND_BYTES}) FROM rounds WHERE id = ? AND round IN ({','.join(map(str, sample))})"
            ((round_bytes,),) = self.database.read(query, run.id)
            ((rest_bytes,),) = self.database.read("SELECT total(length(scenario)) FROM scenarios WHERE id = ?", run.id)
            self._old_sizes[run.id] = round((round_bytes or 0) * len(kept) + rest_bytes)
        return self._old_sizes[run.id]

    @contextmanager
    def _reading(self, run_id: str, part: str) -> Iterator[None]:
        try:
            yield
        except MemoryError:
            raise
        except Exception as error:  # Corrupt bytes fail in as many ways as there are readers.
            log.debug("%s is corrupt: %r", part, error, extra={"run": run_id})
            raise self._noted(run_id, part, "corrupt") from None

    def _noted(self, run_id: str, part: str, fault: str) -> DamagedRunError:
        if run_id not in self._damage:
            self._damage[run_id] = DamagedRunError(run_id, part, fault)
            log.error("%s", self._damage[run_id], extra={"run": run_id})
        return DamagedRunError(run_id, part, fault)


def _update_if_running(db: sqlite3.Connection, run: Run) -> bool:
    query = "UPDATE runs SET status = ?, run = ? WHERE id = ? AND status = 'running'"
    return db.execute(query, (run.status, sealed(run.model_dump_json()), run.id)).rowcount > 0


def _delete_some(db: sqlite3.Connection, run_id: str) -> bool:
    """Deletes one batch of a run's rows. False if only its own entry was left."""
    if _delete_newest_rounds(db, run_id) or _delete_some_events(db, run_id):
        return True
    return any(
        db.execute(f"DELETE FROM {table} WHERE id = ?", (run_id,)).rowcount for table in ("checkpoints", "scenarios")
    )


def _delete_some_events(db: sqlite3.Connection, run_id: str) -> bool:
    """Deletes one batch of a run's events. False if none was left."""
    query = "DELETE FROM events WHERE rowid IN (SELECT rowid FROM events WHERE id = ? ORDER BY number DESC LIMIT ?)"
    return has_events(db) and db.execute(query, (run_id, _DELETED_AT_ONCE_EVENTS)).rowcount > 0


def _delete_newest_rounds(db: sqlite3.Connection, run_id: str) -> bool:
    """Deletes a run's newest rounds, which makes the fewest pages move. False if none was left."""
    newest = "FROM rounds WHERE id = ? ORDER BY round DESC LIMIT ?"
    sizes = db.execute(f"SELECT length(arrays) {newest}", (run_id, _DELETED_AT_ONCE_ROUNDS)).fetchall()
    count = _DELETED_AT_ONCE_BYTES // max((size or 1 for (size,) in sizes), default=1)
    count = min(max(count, 1), _DELETED_AT_ONCE_ROUNDS)
    return db.execute(f"DELETE FROM rounds WHERE rowid IN (SELECT rowid {newest})", (run_id, count)).rowcount > 0


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
