"""The store's SQLite file. Each write is one transaction, so a killed CPU leaves only whole rounds."""

import logging
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from cfemu_cpu.store import repair, schema
from cfemu_cpu.store.disk import RESERVE_BYTES, Disk, size_bytes
from cfemu_cpu.store.errors import NoRoomError, StoreError
from cfemu_shared.errors import InputError
from cfemu_shared.sizes import size_text

log = logging.getLogger(__name__)

T = TypeVar("T")
Work = Callable[[sqlite3.Connection], T]

_LONGEST_LOG_BYTES = RESERVE_BYTES // 3
_SHRINK_STEP_BYTES = RESERVE_BYTES // 8
# A lock is not fair, so a long job sleeps between its steps.
_GIVE_WAY_S = 0.001
# A quota and a limit on the size of files show as a failed write.
_NO_ROOM = ("SQLITE_FULL", "SQLITE_IOERR_WRITE")


class Database:
    """The SQLite file, or with `path` None a temporary one. It is thread-safe, and one CPU at a time holds it.

    A write goes to SQLite's write-ahead log, and from there into the main file: at once, or if it says that
    `more_follows`, when the log is long. `busy_with` names a job that holds the whole store for a long time.
    """

    def __init__(self, path: Path | None) -> None:
        self._path, self._disk, self._lock = path, Disk(path), threading.Lock()
        self._log_is_stuck = False
        self.busy_with: str | None = None
        try:
            if path:
                path.parent.mkdir(parents=True, exist_ok=True)
            self._db = schema.connect(path)
            try:
                schema.require_ours(self._db, path)
                self._repairing(schema.prepare)
            except BaseException:
                self._db.close()
                raise
        except (OSError, sqlite3.Error, StoreError) as error:
            raise InputError(f"cannot open the run store {path}: {_why_not_opened(error)}") from None
        self._empty_the_log()
        self._disk.hold_reserve()

    def close(self) -> None:
        with self._lock:
            self._db.close()

    def read(self, query: str, *values: object) -> list[Any]:
        with self._locked():
            return self._repairing(lambda db: db.execute(query, values).fetchall())

    def grow(self, work: Work[T], added_bytes: int, *, more_follows: bool = False) -> T:
        """A write that adds data, in the newest format. It stops short of a full disk."""
        with self._locked(added_bytes):
            self._require_room(added_bytes)
            return self._commit(lambda db: work(schema.in_newest_format(db)), more_follows)

    def write(self, work: Work[T], *, more_follows: bool = False) -> T:
        """A small write, such as one that ends or deletes a run. On a full disk it gets the reserve."""
        with self._locked():
            try:
                return self._commit(work, more_follows)
            except sqlite3.Error as error:
                if not _lacks_room(error):
                    raise
            self._disk.release_reserve()
            self._empty_the_log()
            return self._commit(work, more_follows)

    def settle(self) -> None:
        """Flushes the log, after writes with `more_follows`."""
        self.write(lambda _: None)

    def require_room(self, added_bytes: int) -> None:
        with self._locked(added_bytes):
            self._require_room(added_bytes)

    @property
    def room_bytes(self) -> int:
        """About how many bytes can still be added."""
        with self._locked():
            return max(self._disk.free_bytes - RESERVE_BYTES, 0) + self._unused_bytes()

    def shrink(self) -> None:
        """Gives unused pages back to the disk, in steps that fit into the reserve."""
        with self._locked():
            is_possible = schema.pragma(self._db, "auto_vacuum") > 0
            pages = _SHRINK_STEP_BYTES // schema.pragma(self._db, "page_size")
        while is_possible and self.read("PRAGMA freelist_count") != [(0,)]:
            self.write(lambda db: db.executescript(f"PRAGMA incremental_vacuum({pages})"), more_follows=True)
            time.sleep(_GIVE_WAY_S)
        time.sleep(_GIVE_WAY_S)

    def let_it_shrink(self) -> None:
        """Rewrites a file of format 1, which cannot shrink otherwise. That needs room for what it holds."""
        with self._locked():
            if schema.pragma(self._db, "auto_vacuum"):
                return
            if self._disk.free_bytes < self._used_bytes() + RESERVE_BYTES:
                self._disk.release_reserve()
            try:
                with self._long_job("writing its file anew"):
                    self._empty_the_log()
                    self._db.executescript("PRAGMA auto_vacuum = INCREMENTAL; VACUUM")
            except sqlite3.Error as error:
                log.warning("the store keeps its size, and uses the freed room for new runs: %s", error)
            self._empty_the_log()
            self._disk.hold_reserve()

    def _commit(self, work: Work[T], more_follows: bool) -> T:
        result = self._repairing(work)
        if not more_follows or size_bytes(Path(f"{self._path}-wal")) > _LONGEST_LOG_BYTES:
            self._empty_the_log()
        if not more_follows:
            self._disk.hold_reserve()
        return result

    def _empty_the_log(self) -> None:
        """Moves the log into the main file. If that cannot grow, the log stays, and no more is added until it can."""
        self._log_is_stuck = True
        for _ in range(2):
            with suppress(sqlite3.Error):
                self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
                self._log_is_stuck = False
                return
            self._disk.release_reserve()

    def _require_room(self, added_bytes: int) -> None:
        if self._log_is_stuck:
            self._empty_the_log()
        if self._log_is_stuck:
            raise NoRoomError("its file cannot grow", added_bytes)
        # All is written twice: to the log, and then to the main file, which may have unused pages for it.
        growth_bytes = max(added_bytes + _LONGEST_LOG_BYTES - self._unused_bytes(), 0)
        has_reserve = not growth_bytes or self._disk.hold_reserve()
        if not has_reserve or self._disk.free_bytes < added_bytes + _LONGEST_LOG_BYTES + growth_bytes:
            # Now is when someone may move the file to a larger disk.
            self._empty_the_log()
            raise NoRoomError(f"its disk has only {size_text(self._disk.free_bytes)} free", added_bytes)

    def _unused_bytes(self) -> int:
        return schema.pragma(self._db, "freelist_count") * schema.pragma(self._db, "page_size")

    def _used_bytes(self) -> int:
        return schema.pragma(self._db, "page_count") * schema.pragma(self._db, "page_size") - self._unused_bytes()

    def _repairing(self, work: Work[T]) -> T:
        """Runs `work` in a transaction, and once more on a repaired file if it meets a corrupt page."""
        try:
            with self._db:
                return work(self._db)
        except sqlite3.DatabaseError as error:
            if self._path is None or not self._is_corrupt(error):
                raise
        self._repair(self._path)
        with self._db:
            return work(self._db)

    def _is_corrupt(self, error: sqlite3.Error) -> bool:
        """Whether the error means corruption. A corrupt free list makes SQLite report a full disk."""
        if repair.name_of(error) == "SQLITE_FULL" and self._disk.free_bytes > 2 * RESERVE_BYTES:
            with self._long_job("checking its file"):
                return not repair.is_intact(self._db)
        return repair.is_corruption(error)

    def _repair(self, path: Path) -> None:
        try:
            if self._disk.free_bytes < size_bytes(path):
                raise OSError(f"that needs {size_text(size_bytes(path))} of free space")
            with self._long_job("repairing its corrupt file"):
                repaired = repair.salvage(self._db, path)
                self._db.close()
                try:
                    kept = repair.swap(repaired, path)
                finally:
                    self._db = schema.connect(path)
                    schema.prepare(self._db)
        except (OSError, sqlite3.Error) as error:
            raise StoreError(f"the run store is corrupt, and could not be repaired: {error}") from None
        log.error("the run store was corrupt. It now has all that could be read, and the old file is %s", kept)

    @contextmanager
    def _long_job(self, name: str) -> Iterator[None]:
        self.busy_with = name
        try:
            yield
        finally:
            self.busy_with = None

    @contextmanager
    def _locked(self, added_bytes: int = 0) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except sqlite3.Error as error:
            if _lacks_room(error):
                raise NoRoomError(str(error), added_bytes) from None
            state = "is corrupt" if repair.is_corruption(error) else "failed"
            raise StoreError(f"the run store {state}: {error}") from None


def _lacks_room(error: sqlite3.Error) -> bool:
    return repair.name_of(error) in _NO_ROOM


def _why_not_opened(error: Exception) -> str:
    if "locked" in str(error):
        return "another CPU is using it. Choose another with --store"
    if "not a database" in str(error) or "corrupt" in str(error) or "malformed" in str(error):
        return f"{error}. If it was a store, it is corrupt: restore a copy of it, or choose another with --store"
    return f"{error}. Choose another with --store"
