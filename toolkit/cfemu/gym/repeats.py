"""Keeps a warning from being logged again in every episode."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from cfemu.terminal import printable


class RepeatFilter(logging.Filter):
    """Lets each text of `terminal.warn` pass once."""

    def __init__(self) -> None:
        super().__init__()
        self._told: set[object] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        is_new = record.args not in self._told
        self._told.add(record.args)
        return is_new

    def mute(self, texts: Iterable[str]) -> None:
        """Suppresses these texts even the first time."""
        self._told.update((printable(text),) for text in texts)

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Applies the filter within the block only, so that other runs of the program warn as ever."""
        logger = logging.getLogger("cfemu")
        logger.addFilter(self)
        try:
            yield
        finally:
            logger.removeFilter(self)
