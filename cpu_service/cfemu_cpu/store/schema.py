"""The tables of the store, and how its file is opened.

Format 2 packs the rows of format 1 more tightly, and format 3 adds the table of live events. No row is ever migrated:
a file gains that table, and the newest number, in the transaction that adds its first new row.
"""

import sqlite3
from pathlib import Path

from cfemu_shared.errors import InputError

FORMAT_VERSION = 3
APPLICATION_ID = int.from_bytes(b"cfem")

# Both only take effect in a new file. A round leaves part of a page empty, so small pages waste less.
_LAYOUT = "PRAGMA page_size = 1024; PRAGMA auto_vacuum = INCREMENTAL;"
_EVENTS_SINCE_FORMAT = 3
_EVENTS_TABLE = "CREATE TABLE events (id TEXT, number INTEGER, event TEXT NOT NULL, PRIMARY KEY (id, number))"
# SQLite keeps this text in the file, and can read nothing without it. It just fits into the first page, so that the
# loss of any other page can be repaired.
_TABLES = f"""
BEGIN;
CREATE TABLE runs (number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, status TEXT NOT NULL, run TEXT NOT NULL);
CREATE TABLE scenarios (id TEXT PRIMARY KEY, scenario TEXT NOT NULL);
CREATE TABLE checkpoints (id TEXT PRIMARY KEY, arrays BLOB NOT NULL);
CREATE TABLE rounds (id TEXT NOT NULL, round INTEGER NOT NULL, metrics TEXT NOT NULL, wire TEXT NOT NULL,
arrays BLOB NOT NULL, PRIMARY KEY (id, round));
{_EVENTS_TABLE};
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
_SETTINGS = """
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
-- SQLite's own checkpoints fail in silence on a full disk.
PRAGMA wal_autocheckpoint = 0;
-- Some builds overwrite what is deleted, which needs as much room again in the log.
PRAGMA secure_delete = OFF;
"""


def connect(path: Path | None) -> sqlite3.Connection:
    """Opens the file, and reads nothing yet. Text comes as bytes, since that of a corrupt row may not decode."""
    # SQLite removes a database without a name even when its process is killed.
    db = sqlite3.connect(path or "", timeout=2, check_same_thread=False)
    db.text_factory = bytes
    db.execute("PRAGMA locking_mode = EXCLUSIVE")
    return db


def require_ours(db: sqlite3.Connection, path: Path | None) -> None:
    """Refuses another program's file, or a newer format. It reads only the header, so the rest may be corrupt."""
    db.execute("PRAGMA writable_schema = ON")
    owner, found = pragma(db, "application_id"), pragma(db, "user_version")
    if owner != APPLICATION_ID and not _is_empty(db):
        raise InputError(f"{path} is a database of another program. Choose another with --store")
    if found > FORMAT_VERSION:
        raise InputError(f"{path} has format {found}, and this cfemu reads up to {FORMAT_VERSION}: upgrade it")
    db.execute("PRAGMA writable_schema = RESET")


def prepare(db: sqlite3.Connection) -> None:
    """Makes the tables of a new file, and takes the lock, which is then held until the file is closed."""
    db.executescript(_LAYOUT + _SETTINGS + _TABLES if _is_empty(db) else _SETTINGS + "BEGIN EXCLUSIVE; COMMIT;")


def in_newest_format(db: sqlite3.Connection) -> sqlite3.Connection:
    """Readies `db` for a write that an older release cannot read. Any upgrade joins that write's transaction."""
    if not has_events(db):
        db.executescript(f"BEGIN; {_EVENTS_TABLE}; PRAGMA user_version = {FORMAT_VERSION}")
    return db


def has_events(db: sqlite3.Connection) -> bool:
    """Whether the file has the table of live events."""
    return pragma(db, "user_version") >= _EVENTS_SINCE_FORMAT


def pragma(db: sqlite3.Connection, name: str) -> int:
    return int(db.execute(f"PRAGMA {name}").fetchall()[0][0])


def _is_empty(db: sqlite3.Connection) -> bool:
    return db.execute("SELECT count(*) FROM sqlite_master").fetchall() == [(0,)]
