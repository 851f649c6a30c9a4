"""Calls into a user's code, so that a bug there shows with the user's own traceback."""

import traceback
from collections.abc import Callable
from types import TracebackType
from typing import Any, TypeVar

T = TypeVar("T")


def call_users_code(what: str, function: Callable[..., T], /, *arguments: Any, **options: Any) -> T:
    """Calls the user's code. This frame marks where the user's part of a traceback begins."""
    try:
        return function(*arguments, **options)
    except Exception as error:
        error.add_note(f"Raised by {what}.")
        raise


def is_users(error: BaseException) -> bool:
    return _marked(error) is not None


def users_traceback(error: BaseException) -> str:
    """The traceback without the frames of cfemu that led to the user's code."""
    return "".join(traceback.format_exception(type(error), error, users_frames(error))).rstrip()


def users_frames(error: BaseException) -> TracebackType | None:
    marked = _marked(error)
    return marked.tb_next if marked else None


def _marked(error: BaseException) -> TracebackType | None:
    frames = error.__traceback__
    while frames and frames.tb_frame.f_code is not call_users_code.__code__:
        frames = frames.tb_next
    return frames
