"""Keeps each finished task in a folder, so that an interrupted study resumes."""

import hashlib
import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout

from cfemu.sweeps.study import Study
from cfemu.sweeps.tasks import Samples, Task
from cfemu_shared.errors import InputError
from cfemu_shared.files.text import checked_path

_JOURNAL = re.compile(r"progress(-[0-9a-f]{16}){1,2}")


def fingerprint(studies: Sequence[Study]) -> str:
    """A digest of all that the numbers depend on: that of the study, and that of the code."""
    code = hashlib.sha256(repr([study.code for study in studies]).encode())
    return f"{_study_digest(studies)}-{code.hexdigest()[:16]}"


def short_id(study: Study) -> str:
    """Eight hex digits that identify the study, for the name of a folder."""
    return hashlib.sha256(fingerprint([study]).encode()).hexdigest()[:8]


def _study_digest(studies: Sequence[Study]) -> str:
    """A digest of the studies' scenarios, which include the contents of their files."""
    digest = hashlib.sha256()
    for study in studies:
        digest.update(repr((study.stage, study.columns)).encode())
        for point in study.points:
            digest.update(point.scenario.model_dump_json().encode())
            digest.update(repr(study.options.repeats if point.scenario.mobility else None).encode())
    return digest.hexdigest()[:16]


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Creates `folder`, keeps a second study out of it, and names a failure to write there."""
    try:
        checked_path(folder).mkdir(parents=True, exist_ok=True)
        with FileLock(folder / ".lock", timeout=0):
            yield
    except Timeout:
        raise InputError(f"another study is running in {folder}: wait for it, or choose another --out") from None
    except FileExistsError:
        raise InputError(f"{folder} is a file, and --out needs a folder") from None
    except OSError as error:
        raise InputError(f"cannot write {error.filename or folder}: {error.strerror or error}") from None


class Journal:
    """A file per task, under `progress-<fingerprint>`. Unlike a database, that is safe on a network drive."""

    def __init__(self, out: Path, studies: Sequence[Study]) -> None:
        self.out = out
        self._folder = out / f"progress-{fingerprint(studies)}"

    def others(self) -> list[Path]:
        """The journals of different studies, or of other code, in the same folder."""
        journals = (path for path in self._folder.parent.iterdir() if _JOURNAL.fullmatch(path.name))
        return [path for path in journals if path != self._folder]

    def is_same_study(self, other: Path) -> bool:
        """Whether one of the `others` differs in its code alone."""
        return other.name.rpartition("-")[0] == self._folder.name.rpartition("-")[0]

    def read(self, name: str, task: Task) -> Samples | None:
        """The samples of a task. None if it has not finished, or if its file is cut short or lacks a column."""
        try:
            values: Samples = np.load(self._folder / f"{name}.npy")
        except (OSError, ValueError, EOFError):
            return None
        is_whole = values.shape == task.shape and set(task.dtype.names or ()) <= set(values.dtype.names or ())
        return values if is_whole else None

    def write(self, name: str, values: Samples) -> None:
        self._folder.mkdir(exist_ok=True)
        partial = self._folder / "partial.npy"
        np.save(partial, values)
        partial.replace(self._folder / f"{name}.npy")

    def discard(self) -> None:
        if self._folder.exists():
            shutil.rmtree(self._folder)
