"""Users' text on a terminal."""

import logging
from collections.abc import Iterable


def printable(label: object) -> str:
    """Without the control characters that a terminal would obey."""
    return "".join(character if character.isprintable() else "?" for character in str(label))


def warn(texts: Iterable[str]) -> None:
    """On the logger `cfemu`, which writes to standard error unless the program has set up logging."""
    for text in texts:
        logging.getLogger("cfemu").warning("warning: %s", printable(text))
