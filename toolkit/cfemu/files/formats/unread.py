"""Names the formats that are not read."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cfemu_shared.errors import InputError

_READ = "CSV and other delimited text, .xlsx, .npy, .npz, .mat, .gpx and .geojson"
_SUFFIXES_READ = {
    *("", ".csv", ".tsv", ".tab", ".txt", ".dat", ".log", ".p2m"),
    *(".xlsx", ".xlsm", ".npy", ".npz", ".mat", ".gpx", ".geojson", ".json"),
}
_NEVER_TEXT = (".xls", ".xlsb", ".ods", ".parquet", ".h5", ".pkl", ".gz", ".zip")
OTHER_FORMATS = {
    *(".feather", ".hdf5", ".pdf", ".docx"),
    *(".yml", ".yaml", ".toml", ".xml", ".html", ".kml", ".kmz", ".osm", ".shp", ".gpkg", ".tcx", ".fit", ".nmea"),
    *(".movements", ".ns_movements", ".tcl"),
}


def not_read(path: Path, format_name: str) -> InputError:
    remedy = ". SUMO's xml2csv.py converts its own output" if format_name in ("XML", ".xml") else ""
    return InputError(f"{path}: the format {format_name} is not read. Save it as one that is: {_READ}{remedy}")


@contextmanager
def naming_unread_formats(source: Any) -> Iterator[None]:
    """Names an unsupported format if the block cannot read `source`. Almost any suffix may hide delimited text."""
    # `Path.is_file` would raise for a name that is too long, which the reader explains.
    suffix = source.suffix.lower() if isinstance(source, Path) and os.path.isfile(source) else ""  # noqa: PTH113
    if suffix in _NEVER_TEXT:
        raise not_read(source, suffix)
    try:
        yield
    except InputError as error:
        if suffix in _SUFFIXES_READ:
            raise
        if suffix in OTHER_FORMATS:
            raise not_read(source, suffix) from None
        note = f"It was taken for delimited text. If {suffix} is another format, it is not read: only {_READ} are"
        raise InputError(f"{error}. {note}") from None
