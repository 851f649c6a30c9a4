"""Opens files, and decodes text however an editor or a spreadsheet saved it."""

import codecs
import locale
import logging
import os
from contextlib import suppress
from pathlib import Path, PurePath

from cfemu_shared.errors import InputError

# Users find all of cfemu's warnings under this logger.
_log = logging.getLogger("cfemu")

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WESTERN = "cp1252"
# In cp932 these start a pair whose second byte may be ASCII.
_KANA_LEADS = b"\x82\x83"
_CODE_PAGES = [*(f"cp{page}" for page in range(1250, 1259)), "cp874", "cp932", "gb18030", "cp949", "cp950"]


def checked_path(name: str | os.PathLike[str]) -> Path:
    """The name as a path. Raises `InputError` for a NUL or a lone surrogate, which the system cannot take."""
    with suppress(UnicodeError):
        if b"\0" not in os.fsencode(name):
            return Path(name)
    raise InputError(f"{os.fspath(name)[:200]!r} has a character that no file's name can have. Check its escapes")


def users_path(name: str | os.PathLike[str]) -> Path:
    """The checked path of a name, with the home folder in place of `~`."""
    return Path(os.path.expanduser(checked_path(name)))  # noqa: PTH111 (Path.expanduser raises for an unknown user)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{str(path.absolute())!r}: no such file") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{str(path)!r}: cannot be read ({reason})") from None


def read_text(path: Path, encoding: str | None = None) -> str:
    return decoded(read_bytes(path), path, encoding)


def decoded(data: bytes, path: PurePath, encoding: str | None = None) -> str:
    """A file's text, with no byte-order mark and with `\\n` at the ends of lines. `path` is only for messages."""
    try:
        text = data.decode(encoding or _encoding(data, path))
    except UnicodeError as error:
        raise InputError(f"{path}: cannot be decoded ({error}). Save it as UTF-8") from None
    except (LookupError, ValueError):
        raise InputError(f'{path}: unknown encoding {encoding!r}. Use a name such as "cp1252"') from None
    # Old Windows tools end a file with Ctrl-Z.
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _encoding(data: bytes, path: PurePath) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Digits and separators are ASCII, so in UTF-16 every other byte of them is zero.
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if 8 * abs(even - odd) > len(data):
        return "utf-16-be" if even > odd else "utf-16-le"
    if even or odd:
        raise InputError(f"{path}: has zero bytes, so it is not text. Check that its extension fits its format")
    with suppress(UnicodeDecodeError):
        data.decode()
        return "utf-8"
    text = data.decode(errors="surrogateescape")
    broken = [index for index, character in enumerate(text) if "\udc80" <= character <= "\udcff"]
    if sum(not character.isascii() for character in text) >= 2 * len(broken):
        row = text.count("\n", 0, broken[0]) + 1
        raise InputError(f"{path}, row {row}: is not UTF-8, as other rows are. Save the file as UTF-8")
    page = _code_page(data)
    _log.warning("%s is not UTF-8, so it is read as %s. If names look wrong, save it as UTF-8", path, page)
    return page


def _code_page(data: bytes) -> str:
    """A guess at the code page. It can only change how names are spelt: all code pages agree on numbers."""
    from charset_normalizer import from_bytes

    # On Windows, the file most likely comes from the same machine.
    own = locale.getencoding().replace("cp936", "gb18030")
    if own in _CODE_PAGES and "\ufffd" not in data.decode(own, "replace"):
        return own
    # Accents stand alone among ASCII letters, while other scripts come in runs. Detectors need more text
    # than a few accented names to tell the Latin pages apart, so the most common one is taken.
    foreign = [index for index, byte in enumerate(data) if byte > 127]
    in_runs = sum(data[index - 1] > 127 or data[index] in _KANA_LEADS for index in foreign)
    if 2 * in_runs < len(foreign) and "\ufffd" not in data.decode(_WESTERN, "replace"):
        return _WESTERN
    lines = b"\n".join(line for line in data.splitlines() if not line.isascii())
    best = from_bytes(lines, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "latin-1"
