"""Opens files, and decodes text however an editor or a spreadsheet saved it."""

import codecs
import logging
from pathlib import Path

from shared.errors import InputError

_log = logging.getLogger(__name__)

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WESTERN = "cp1252"
_CODE_PAGES = [*(f"cp{page}" for page in range(1250, 1259)), "cp874", "cp932", "gb18030", "cp949", "cp950"]


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{str(path.absolute())!r}: no such file") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{str(path)!r}: cannot be read ({reason})") from None


def read_text(path: Path, encoding: str | None = None) -> str:
    """The file's text, with no byte-order mark and with `\\n` at the ends of lines."""
    data = read_bytes(path)
    try:
        text = data.decode(encoding or _encoding(data, path))
    except LookupError:
        raise InputError(f'{path}: unknown encoding {encoding!r}. Use a name such as "cp1252"') from None
    except UnicodeError as error:
        raise InputError(f"{path}: cannot be decoded ({error}). Save it as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path}: is not text. Check that its extension matches its format")
    # Old Windows tools end a file with Ctrl-Z.
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _encoding(data: bytes, path: Path) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Digits and separators are ASCII, so in UTF-16 every other byte of them is zero.
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if even or odd:
        return (
            "latin-1" if min(even, odd) * 4 > max(even, odd) else "utf-16-be" if even > odd else "utf-16-le"
        )
    try:
        data.decode()
    except UnicodeDecodeError:
        page = _code_page(data)
        _log.warning(
            "%s is not UTF-8, so it is read as %s. If names look wrong, save it as UTF-8", path, page
        )
        return page
    return "utf-8"


def _code_page(data: bytes) -> str:
    """A guess, which can only change how names are spelt: all code pages agree on numbers."""
    from charset_normalizer import from_bytes

    # Accents stand alone among ASCII letters, while other scripts come in runs. Detectors need more text
    # than a few accented names to tell the Latin pages apart, so the most common one is taken.
    foreign = [index for index, byte in enumerate(data) if byte > 127]
    in_runs = sum(data[index - 1] > 127 for index in foreign if index)
    if 2 * in_runs < len(foreign) and "\ufffd" not in data.decode(_WESTERN, "replace"):
        return _WESTERN
    lines = b"\n".join(line for line in data.splitlines() if not line.isascii())
    best = from_bytes(lines, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "latin-1"
