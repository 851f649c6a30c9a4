"""Damaged and empty MATLAB files. On those with one wrong number, SciPy alone crashes or fills the memory."""

import io
import struct
import zlib

import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array

import cfemu
from cfemu.files.formats.binary import read_arrays
from cfemu_shared.errors import InputError

POWERS = np.array([[-50.0, -60], [-70, -80], [-55, 0]])
HEADER_BYTES = 128


def words(*numbers):
    return struct.pack(f"<{len(numbers)}i", *numbers)


# What is saved, the 32-bit words that are damaged, and what they become. A tag is a type and a length in bytes.
DAMAGE = {
    "no type": (POWERS, words(9, 48), words(0, 48)),
    "a type beyond all": (POWERS, words(9, 48), words(32521, 48)),
    "numbers tagged as a matrix": (POWERS, words(9, 48), words(14, 48)),
    "the same in a struct": ({"P": POWERS}, words(9, 48), words(8, 48)),
    "text of no type": ("the hall", words(16, 8), words(255, 8)),
    "text of no size": ("hall", words(5, 8, 1, 4), words(5, 0)),
    "complex, with no imaginary part": (POWERS, words(6, 8, 6), words(6, 8, 0x806)),
    "a sparse row out of range": (csc_array(POWERS), words(20, 0, 1, 2), words(20, 0, 1, 2**30)),
    "sparse columns out of order": (csc_array(POWERS), words(12, 0, 3, 5), words(12, 0, 2**30, 0)),
    "a billion structs": ({"P": POWERS}, words(5, 8, 1, 1), words(5, 8, 2**30, 1)),
}


def as_bytes(**variables):
    savemat(file := io.BytesIO(), variables)
    return file.getvalue()


@pytest.mark.parametrize("is_compressed", [False, True])
@pytest.mark.parametrize("case", DAMAGE)
def test_it_is_refused(case, is_compressed, tmp_path):
    def file_with(variable):
        if is_compressed:
            packed = zlib.compress(variable)
            variable = words(15, len(packed)) + packed
        (path := tmp_path / "site.mat").write_bytes(sound[:HEADER_BYTES] + variable + as_bytes(last=1)[HEADER_BYTES:])
        return path

    value, old, new = DAMAGE[case]
    sound = as_bytes(first=value)
    assert sound.count(old) == 1
    assert read_arrays(file_with(sound[HEADER_BYTES:]))["last"] == 1
    with pytest.raises(InputError, match=r"site\.mat: cannot be read .*Save it again"):
        read_arrays(file_with(sound[HEADER_BYTES:].replace(old, new)))


def test_an_empty_stack_of_complex_positions_is_refused(tmp_path):
    savemat(path := tmp_path / "none.mat", {"P": np.zeros((1, 0, 0), complex)})
    with pytest.raises(InputError, match="ap_positions"):
        cfemu.Scenario(network={"ap_positions": path})
