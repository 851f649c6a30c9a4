"""Room for more numbers than memory holds: a large array lies in a temporary file."""

import tempfile
from pathlib import Path

import numpy as np

from cfemu_shared.arrays import Floats
from cfemu_shared.errors import CfemuError

_MOST_BYTES_IN_MEMORY = 2**27
_PIECE_BYTES = 2**22


def spilled_floats(count: int, folder: Path | None = None) -> Floats:
    """An empty array of `count` doubles. A large one is mapped to a file in `folder`, or in the system's own.

    The system keeps in memory as much of that file as it can spare, and removes it with the last view of the array.
    """
    size_bytes = 8 * count
    if size_bytes <= _MOST_BYTES_IN_MEMORY:
        return np.empty(count)
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            # A file with holes would find the disk full only when the array is filled, which kills the process.
            for _ in range(0, size_bytes, _PIECE_BYTES):
                file.write(bytes(_PIECE_BYTES))
            file.flush()
            return np.asarray(np.memmap(file, dtype=float, mode="r+", shape=count))
    except OSError as error:
        raise CfemuError(
            f"the sweep's samples need {size_bytes / 1e9:.1f} GB in {folder or tempfile.gettempdir()}: "
            f"{error.strerror or error}. Choose an --out with more room, or take fewer drops"
        ) from None
