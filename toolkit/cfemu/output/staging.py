"""Hidden folders in which a run writes its files, before it moves them into place.

A run holds a lock in its folder. The system releases that however the run ends, which tells a folder that was
left behind from one that is in use.
"""

import re
import secrets
import shutil
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

_NAME = re.compile(r"\.cfemu-[0-9a-f]{8}")
_LOCK = ".lock"
# Made once the lock is held. A folder with no other file than the lock may belong to a run that is about to take it.
_LOCKED = ".locked"
_TIME_TO_LOCK_S = 60
# A lock that is taken raises an `OSError`, and a file system without locks raises either.
_NO_LOCK = (OSError, NotImplementedError)


def new_name() -> str:
    # Not from `tempfile`: on Windows its files would stay private to their owner after the move.
    return f".cfemu-{secrets.token_hex(4)}"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Creates `folder`, and removes it after the block."""
    folder.mkdir(parents=True)
    lock = FileLock(folder / _LOCK)
    try:
        with suppress(*_NO_LOCK):
            lock.acquire()
        (folder / _LOCKED).touch()
        yield
    finally:
        # Windows removes no file that is open.
        lock.release()
        shutil.rmtree(folder, ignore_errors=True)


def written_files(folder: Path) -> list[Path]:
    return sorted(file for file in folder.iterdir() if file.name not in (_LOCK, _LOCKED))


def remove_abandoned(parent: Path, file_names: Collection[str]) -> None:
    """Removes the folders of killed runs. One that holds anything but files of these names is not ours."""
    for folder in parent.iterdir():
        with suppress(*_NO_LOCK):
            if _is_ours(folder, file_names) and _has_had_time_to_lock(folder):
                with FileLock(folder / _LOCK, timeout=0):
                    pass
                shutil.rmtree(folder)


def _is_ours(folder: Path, file_names: Collection[str]) -> bool:
    if not _NAME.fullmatch(folder.name) or folder.is_symlink():
        return False
    names = {*file_names, _LOCK, _LOCKED}
    return all(file.name in names and file.is_file() and not file.is_symlink() for file in folder.iterdir())


def _has_had_time_to_lock(folder: Path) -> bool:
    if any(file.name != _LOCK for file in folder.iterdir()):
        return True
    return time.time() - folder.stat().st_mtime > _TIME_TO_LOCK_S
