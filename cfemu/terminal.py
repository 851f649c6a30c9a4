"""Users' text on a terminal."""


def printable(label: object) -> str:
    """Without the control characters that a terminal would obey."""
    return "".join(character if character.isprintable() else "?" for character in str(label))
