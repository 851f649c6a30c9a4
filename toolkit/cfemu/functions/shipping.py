"""Sends a function to workers that have neither the user's files nor their notebook."""

import io
import marshal
import pickle
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property, lru_cache
from inspect import Parameter, Signature
from types import CodeType
from typing import Any, Self

import cloudpickle

from cfemu_cpu.node.source import is_users_module, is_users_name
from cfemu_shared.errors import InputError
from cfemu_shared.users_code import option_parameters

# Locks cannot be pickled, so a worker gets new ones. Every `cached_property` has one.
_LOCKS = {type(new()): new for new in (threading.Lock, threading.RLock)}


@dataclass(frozen=True)
class Shipped:
    """A pickled function. It is unpacked by its first call, where a failure is that of a task and not of the worker.

    `options` has the names of its keyword-only parameters, and whether each is required.
    """

    data: bytes
    options: tuple[tuple[str, bool], ...]

    @classmethod
    def of(cls, rule: Callable[..., Any], source: str) -> Self:
        """`source` begins the message if the function cannot be pickled."""
        if isinstance(rule, cls):
            return rule
        options = tuple((each.name, each.default is each.empty) for each in option_parameters(rule))
        try:
            return cls(_with_the_users_modules(rule), options)
        except Exception as error:
            raise InputError(
                f"{source} cannot be sent to workers ({error}): "
                "create or import that object inside the function, or use --workers 1"
            ) from None

    @cached_property
    def _rule(self) -> Any:
        return pickle.loads(self.data)

    @property
    def __signature__(self) -> Signature:
        defaults = {name: Parameter.empty if is_required else None for name, is_required in self.options}
        return Signature([Parameter(name, Parameter.KEYWORD_ONLY, default=each) for name, each in defaults.items()])

    def __call__(self, /, *arguments: Any, **options: Any) -> Any:
        return self._rule(*arguments, **options)


def _with_the_users_modules(rule: Callable[..., Any]) -> bytes:
    """The pickled function. Installed libraries go by name, and all else with its code as it is in memory."""
    registered = cloudpickle.list_registry_pickle_by_value()
    with ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            if name not in registered and is_users_module(module) and module.__name__ == name:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        buffer = io.BytesIO()
        _Pickler(buffer).dump(rule)
    return buffer.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        # cloudpickle would drop the name of the file, which a traceback needs.
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value),)
        if type(value) in _LOCKS:
            return _LOCKS[type(value)], ()
        # A function under `functools.cache` would go by name.
        is_cached = isinstance(value, _CACHED)
        if is_cached and is_users_name(value.__module__):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


_CACHED: Any = type(_cached(len, {}))
