"""Calls into a user's code: with the `[options]` that it takes, and so that a bug shows the user's own traceback."""

import inspect
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from types import TracebackType
from typing import Any, TypeVar

from cfemu_shared.errors import InputError

T = TypeVar("T")


def call_users_code(what: str, function: Callable[..., T], /, *arguments: Any, **options: Any) -> T:
    """Calls the user's code. This frame marks where the user's part of a traceback begins."""
    try:
        return function(*arguments, **options)
    except Exception as error:
        error.add_note(f"Raised by {what}.")
        raise


def option_parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    """The keyword-only parameters of a function, which `[options]` fills.

    Those of a decorated function count if the decorator passes keywords on. It may fill them, so none is required.
    """
    own: list[inspect.Parameter] | None = None
    inner: list[inspect.Parameter] = []
    # A compiled function may have no signature, and a user's object may raise anything.
    with suppress(Exception):
        own = list(inspect.signature(function, follow_wrapped=False).parameters.values())
    if own is None or any(each.kind is each.VAR_KEYWORD for each in own):
        with suppress(Exception):
            inner = [each.replace(default=None) for each in _keyword_only(function)]
    by_name = {each.name: each for each in [*inner, *(own or [])] if each.kind is each.KEYWORD_ONLY}
    # What the user has bound stays bound.
    bound = function.keywords if isinstance(function, partial) else {}
    return [each for name, each in by_name.items() if name not in bound]


def options_for(function: Callable[..., Any], options: Mapping[str, Any], key: str, name: str) -> dict[str, Any]:
    """The `options` that the function takes, where null is not set. Raises `InputError` if it needs one more."""
    parameters = option_parameters(function)
    options = {option: value for option, value in options.items() if value is not None}
    for each in parameters:
        if each.name not in options and each.default is each.empty:
            raise InputError.of_key(key, f"{name!r} needs options.{each.name}, which the scenario does not set")
    return {each.name: options[each.name] for each in parameters if each.name in options}


def is_users(error: BaseException) -> bool:
    return _marked(error) is not None


def users_traceback(error: BaseException) -> str:
    """The traceback without the frames of cfemu that led to the user's code."""
    return "".join(traceback.format_exception(type(error), error, users_frames(error))).rstrip()


def users_frames(error: BaseException) -> TracebackType | None:
    marked = _marked(error)
    return marked.tb_next if marked else None


def _keyword_only(function: Callable[..., Any]) -> list[inspect.Parameter]:
    return [each for each in inspect.signature(function).parameters.values() if each.kind is each.KEYWORD_ONLY]


def _marked(error: BaseException) -> TracebackType | None:
    frames = error.__traceback__
    while frames and frames.tb_frame.f_code is not call_users_code.__code__:
        frames = frames.tb_next
    return frames
