"""Copies all that can still be read from a corrupt file into a new one."""

import os
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import count
from pathlib import Path
from typing import Any

from cfemu_cpu.store import schema

# Text is read as bytes, and goes back as text.
_INSERTS = {
    "runs": "(?, CAST(? AS TEXT), CAST(? AS TEXT), CAST(? AS TEXT))",
    "scenarios": "(CAST(? AS TEXT), CAST(? AS TEXT))",
    "checkpoints": "(CAST(? AS TEXT), ?)",
    "rounds": "(CAST(? AS TEXT), ?, ?, CAST(? AS TEXT), ?)",
    "events": "(CAST(? AS TEXT), ?, CAST(? AS TEXT))",
}
# A run whose own row is lost stays in the list as damaged, so that it does not vanish unnoticed.
_KEEP_ORPHANS = """
INSERT OR IGNORE INTO runs (id, status, run)
SELECT id, 'failed', '' FROM (SELECT id FROM scenarios UNION SELECT id FROM rounds)
"""
# Past unreadable rows the search goes on one by one, and after so many in ever longer strides.
_SINGLE_STEPS = 10_000
_LAST_ROW_ID = 2**40


def salvage(source: sqlite3.Connection, path: Path) -> Path:
    """Copies all readable rows into a new file beside `path`, and returns it. The old file is left as it is."""
    repaired = path.with_name(f"{path.name}-repaired")
    for leftover in (repaired, Path(f"{repaired}-wal"), Path(f"{repaired}-journal")):
        leftover.unlink(missing_ok=True)
    # SQLite then also reads a file that was cut short.
    source.execute("PRAGMA writable_schema = ON")
    try:
        with closing(schema.connect(repaired)) as target:
            schema.prepare(target)
            # It is of no use until it is whole, and a log would need as much room again.
            target.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = FULL")
            with target:
                for table, values in _INSERTS.items():
                    rows = _readable_rows(source, table) if table != "events" or schema.has_events(source) else []
                    target.executemany(f"INSERT OR IGNORE INTO {table} VALUES {values}", rows)
                target.execute(_KEEP_ORPHANS)
    except BaseException:
        repaired.unlink(missing_ok=True)
        raise
    finally:
        source.execute("PRAGMA writable_schema = RESET")
    return repaired


def swap(repaired: Path, path: Path) -> Path:
    """Puts the repaired file at `path` atomically, and returns the name under which the corrupt one is kept."""
    names = (path.with_name(f"{path.name}-corrupt-{number}") for number in count(1))
    kept = next(name for name in names if not name.exists())
    try:
        os.link(path, kept)
    except OSError:
        shutil.copy(path, kept)
    # The new file must not meet the log of the old one.
    if (log := Path(f"{path}-wal")).exists():
        log.replace(f"{kept}-wal")
    repaired.replace(path)
    return kept


def _readable_rows(db: sqlite3.Connection, table: str) -> Iterator[list[Any]]:
    # With > in place of ≥, the first row of a page could only be reached through the page before it.
    query = f"SELECT rowid, * FROM {table} WHERE rowid >= ? ORDER BY rowid LIMIT 1"
    wanted, failures = 0, 0
    while wanted < _LAST_ROW_ID:
        try:
            rows = db.execute(query, (wanted,)).fetchall()
        except sqlite3.DatabaseError as error:
            if not is_corruption(error):
                raise
            failures += 1
            wanted += 1 if failures < _SINGLE_STEPS else 1 + wanted // 1000
            continue
        if not rows:
            return
        row_id, *values = rows[0]
        wanted, failures = max(row_id, wanted) + 1, 0
        yield values


def is_corruption(error: sqlite3.Error) -> bool:
    return name_of(error).startswith("SQLITE_CORRUPT")


def is_intact(db: sqlite3.Connection) -> bool:
    """Whether the file passes SQLite's check, which reads all of it."""
    with suppress(sqlite3.DatabaseError):
        return db.execute("PRAGMA quick_check(1)").fetchall() == [(b"ok",)]
    return False


def name_of(error: sqlite3.Error) -> str:
    """SQLite's name of the error. Empty if Python's module raised it."""
    return getattr(error, "sqlite_errorname", None) or ""
