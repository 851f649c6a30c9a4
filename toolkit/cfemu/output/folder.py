"""The folder of `--out`. A file is replaced only if cfemu wrote it, and nobody has changed it since."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from cfemu.output import staging
from cfemu_shared.errors import InputError
from cfemu_shared.files.text import checked_path


class Contents(NamedTuple):
    """The files that one command may write, and the file of their digests. Those of other commands stay."""

    names: Sequence[str]
    digests: str


_FIGURES = (
    *("map", "links", "mse", "connectivity", "rounds", "spectral_efficiency", "fronthaul_map", "powers"),
    *("data_throughput", "data_ber", "data_fronthaul", "data_delays", "data_constellation"),
    *("downlink_throughput", "downlink_ber", "downlink_fronthaul", "downlink_delays", "downlink_constellation"),
)
_NAMES = (
    *("result.json", "result.mat", "rounds.csv", "links.csv", "ues.csv", "aps.csv", "fronthaul_links.csv"),
    *("trace.jsonl", "iq.sigmf-meta", "iq.sigmf-data", "fronthaul.pcap"),
    *(f"{name}.{suffix}" for name in _FIGURES for suffix in ("png", "pdf")),
)
RUN = Contents(_NAMES, ".cfemu-files.json")
INSPECTION = Contents(
    [f"inspect_{name}.{suffix}" for name in ("map", "powers", "fronthaul") for suffix in ("png", "pdf")],
    ".cfemu-inspect.json",
)


def prepare_folder(path: Path) -> None:
    """Creates the folder. Raises `InputError` now, and not after a long run, if the files cannot go there."""
    with _staging(path):
        _earlier_files(path, RUN)


@contextmanager
def replacing(path: Path, contents: Contents = RUN) -> Iterator[Path]:
    """Yields a folder to write in. Once all its files are written, they take the place of the earlier run's."""
    with _staging(path) as folder:
        yield folder
        digests = {file.name: _digest(file) for file in staging.written_files(folder)}
        # In this order, every file in `path` matches its digest whenever a kill may come.
        for file in _earlier_files(path, contents):
            file.unlink()
        (path / contents.digests).write_text(json.dumps(digests, indent=1), encoding="utf-8")
        for name in digests:
            (folder / name).replace(path / name)


@contextmanager
def _staging(path: Path) -> Iterator[Path]:
    folder = checked_path(path) / staging.new_name()
    try:
        if path.is_dir():
            # First, since what a killed run left may be what fills the disk.
            staging.remove_abandoned(path, [*RUN.names, *INSPECTION.names])
        elif path.exists():
            raise InputError(f"--out: {path} is a file, not a folder")
        with staging.locked(folder):
            yield folder
    except OSError as error:
        culprit = Path(error.filename or folder)
        where = path if culprit.is_relative_to(folder) else culprit
        raise InputError(f"--out: cannot write to {where}: {error.strerror or error}") from None


def _earlier_files(path: Path, contents: Contents) -> list[Path]:
    try:
        digests = dict(json.loads((path / contents.digests).read_text(encoding="utf-8")))
    except (FileNotFoundError, ValueError, TypeError):
        digests = {}
    files = [path / name for name in contents.names if (path / name).exists()]
    if foreign := [file.name for file in files if not file.is_file() or _digest(file) != digests.get(file.name)]:
        raise InputError(
            f"--out: {path} holds {', '.join(foreign)}, which cfemu did not write or which changed since. "
            "It needs these names: move the files away, or give another folder"
        )
    for file in files:
        # Fails if the file is read-only, or open in a spreadsheet on Windows.
        file.open("r+b").close()
    return files


def _digest(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
