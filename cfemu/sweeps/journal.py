"""Keeps each finished task in a folder, so that an interrupted study resumes."""

import hashlib
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout

from cfemu.sweeps.plan import Plan
from cfemu.sweeps.tasks import version
from shared.arrays import Floats
from shared.errors import InputError


def fingerprint(plans: Sequence[Plan]) -> str:
    """A digest of all that the numbers depend on, the contents of files included."""
    digest = hashlib.sha256(version().encode())
    for plan in plans:
        digest.update(repr((plan.stage, plan.columns)).encode())
        for point in plan.points:
            digest.update(point.scenario.model_dump_json().encode())
            digest.update(repr(plan.options.repeats if point.scenario.mobility else None).encode())
    return digest.hexdigest()[:16]


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Creates `folder`, keeps a second study out of it, and names a failure to write there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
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

    def __init__(self, out: Path, plans: Sequence[Plan]) -> None:
        self._folder = out / f"progress-{fingerprint(plans)}"

    def others(self) -> list[Path]:
        """The journals of different studies in the same folder."""
        pattern = "progress-" + "[0-9a-f]" * 16
        return [path for path in self._folder.parent.glob(pattern) if path != self._folder]

    def read(self, name: str, shape: tuple[int, ...]) -> Floats | None:
        """None if the task has not finished, or if a crash cut its file short."""
        try:
            values: Floats = np.load(self._folder / f"{name}.npy")
        except (OSError, ValueError, EOFError):
            return None
        return values if values.shape == shape else None

    def write(self, name: str, values: Floats) -> None:
        self._folder.mkdir(exist_ok=True)
        partial = self._folder / "partial.npy"
        np.save(partial, values)
        partial.replace(self._folder / f"{name}.npy")

    def discard(self) -> None:
        if self._folder.exists():
            shutil.rmtree(self._folder)
