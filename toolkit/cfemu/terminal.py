"""Users' text on a terminal."""

import logging
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


def printable(label: object) -> str:
    """The text without the control characters that a terminal would obey."""
    return "".join(character if character.isprintable() else "?" for character in str(label))


def warn(texts: str | Iterable[str]) -> None:
    """Warns on the logger `cfemu`, which writes to standard error unless the program has set up logging."""
    for text in [texts] if isinstance(texts, str) else texts:
        logging.getLogger("cfemu").warning("warning: %s", printable(text))


@contextmanager
def captured_warnings() -> Iterator[list[str]]:
    """Yields a list that takes this thread's warnings in place of the logger, each text once."""
    texts: list[str] = []
    thread = threading.get_ident()

    def passes(record: logging.LogRecord) -> bool:
        if threading.get_ident() != thread or record.levelno != logging.WARNING:
            return True
        if (text := record.getMessage().removeprefix("warning: ")) not in texts:
            texts.append(text)
        return False

    logger = logging.getLogger("cfemu")
    # In front, so that the innermost of nested blocks gets them.
    logger.filters.insert(0, passes)
    try:
        yield texts
    finally:
        logger.removeFilter(passes)
