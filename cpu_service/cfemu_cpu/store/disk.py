"""The disk under the store: how much room it has, and a reserve with which a run can still be deleted."""

import os
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

# Holds a write-ahead log at its longest, the pages that it adds to the main file, and one step of a deletion.
RESERVE_BYTES = 2 * 2**20


class Disk:
    """The disk that holds the file `path`. A temporary store has no path, and needs no reserve."""

    def __init__(self, path: Path | None) -> None:
        self._folder = path.parent if path else _temporary_folder()
        self._reserve = path and path.with_name(f"{path.name}-reserve")

    @property
    def free_bytes(self) -> int:
        try:
            return shutil.disk_usage(self._folder).free
        except OSError:
            # The folder was moved away. The open file still works, and a write will tell.
            return sys.maxsize

    def hold_reserve(self) -> bool:
        """Creates the reserve file if that leaves as much again, and returns whether it exists."""
        if self._reserve is None or size_bytes(self._reserve) == RESERVE_BYTES or not self._folder.is_dir():
            return True
        if self.free_bytes < 2 * RESERVE_BYTES:
            return False
        try:
            # Zeros would take no room on a disk that compresses.
            self._reserve.write_bytes(os.urandom(RESERVE_BYTES))
        except OSError:
            self.release_reserve()
            return False
        return True

    def release_reserve(self) -> None:
        if self._reserve:
            with suppress(OSError):
                self._reserve.unlink()


def size_bytes(file: Path) -> int:
    """The file's size, or 0 if it does not exist."""
    try:
        return file.stat().st_size
    except OSError:
        return 0


def _temporary_folder() -> Path:
    """Where SQLite puts a database without a name."""
    names = [os.environ.get("SQLITE_TMPDIR"), os.environ.get("TMPDIR"), "/var/tmp"] if os.name == "posix" else []
    return Path(next((name for name in names if name and os.access(name, os.W_OK)), None) or tempfile.gettempdir())
