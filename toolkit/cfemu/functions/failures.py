"""A bug in a user's function stays their own exception, also when it is raised in a sweep's worker."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from cfemu_shared.errors import InputError
from cfemu_shared.users_code import users_frames


class TaskFailure(InputError):
    """Carries a user's exception out of a worker, past all that would take it for a fault of a cluster or a disk."""

    frames: list[tuple[str, int, str, None]]
    summary: str
    original: BaseException | None

    @classmethod
    def of(cls, error: BaseException, place: str) -> Self:
        import cloudpickle

        failure = cls(f"at {place}:")
        frames = [frame for frame in traceback.extract_tb(users_frames(error)) if not _is_ours(frame.filename)]
        # Only the process that started the sweep has the source lines of a notebook's cells.
        failure.frames = [(frame.filename, frame.lineno or 0, frame.name, None) for frame in frames]
        failure.summary = "".join(traceback.format_exception_only(error)).rstrip()
        failure.original = None
        with suppress(Exception):
            cloudpickle.loads(cloudpickle.dumps(error))
            failure.original = error
        return failure

    def __str__(self) -> str:
        frames = "".join(traceback.format_list(self.frames))
        return f"{self.args[0]}\nTraceback (most recent call last):\n{frames}{self.summary}"


@contextmanager
def as_raised() -> Iterator[None]:
    """Turns a `TaskFailure` back into the user's exception, if that could travel."""
    try:
        yield
        return
    except TaskFailure as failure:
        if (original := failure.original) is None:
            raise
        original.add_note(f"In the sweep {failure}")
    raise original


def _is_ours(file: str) -> bool:
    return Path(file).parent == Path(__file__).parent
