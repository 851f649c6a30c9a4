"""The folder of `--out`. A file is replaced only if cfemu wrote it, and nobody has changed it since."""

import hashlib
import json
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cfemu_shared.errors import InputError

_DIGESTS = ".cfemu-files.json"
_FIGURES = (
    *("map", "links", "mse", "connectivity", "rounds", "spectral_efficiency"),
    *("data_throughput", "data_ber", "data_fronthaul", "data_constellation"),
)
_NAMES = (
    *("result.json", "result.mat", "rounds.csv", "links.csv", "ues.csv"),
    *("trace.jsonl", "iq.sigmf-meta", "iq.sigmf-data", "fronthaul.pcap"),
    *(f"{name}.{suffix}" for name in _FIGURES for suffix in ("png", "pdf")),
)


def prepare_folder(path: Path) -> None:
    """Creates the folder. Raises `InputError` now, and not after a long run, if the files cannot go there."""
    with _staging(path):
        _earlier_files(path)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields an empty folder. Once all its files are written, they take the place of the earlier run's."""
    with _staging(path) as staging:
        yield staging
        digests = {file.name: _digest(file) for file in sorted(staging.iterdir())}
        for file in _earlier_files(path):
            file.unlink()
        (path / _DIGESTS).write_text(json.dumps(digests, indent=1), encoding="utf-8")
        for name in digests:
            (staging / name).replace(path / name)


@contextmanager
def _staging(path: Path) -> Iterator[Path]:
    # Not from `tempfile`: on Windows its files would stay private to their owner after the move.
    staging = path / f".cfemu-{secrets.token_hex(4)}"
    try:
        if path.exists() and not path.is_dir():
            raise InputError(f"--out: {path} is a file, not a folder")
        staging.mkdir(parents=True)
        yield staging
    except OSError as error:
        culprit = Path(error.filename or staging)
        where = path if culprit.is_relative_to(staging) else culprit
        raise InputError(f"--out: cannot write to {where}: {error.strerror or error}") from None
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _earlier_files(path: Path) -> list[Path]:
    try:
        digests = dict(json.loads((path / _DIGESTS).read_text(encoding="utf-8")))
    except (FileNotFoundError, ValueError, TypeError):
        digests = {}
    files = [path / name for name in _NAMES if (path / name).exists()]
    if foreign := [file.name for file in files if not file.is_file() or _digest(file) != digests.get(file.name)]:
        raise InputError(
            f"--out: {path} holds {', '.join(foreign)}, which cfemu did not write or which changed since. "
            "A run uses these names: move the files away, or give another folder"
        )
    for file in files:
        # Fails if the file is read-only, or open in a spreadsheet on Windows.
        file.open("r+b").close()
    return files


def _digest(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
