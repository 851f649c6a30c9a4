"""The cache of machine code, on a copy of the package and with a new process for each call."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

import cfemu_cpu

pytestmark = pytest.mark.slow

# It stands for the colouring, which calls `bit_sets` in the same way and takes far longer to compile.
CALLER = """
import numpy as np
from cfemu_cpu.node.bit_sets import has
from cfemu_cpu.node.compiled import compiled

@compiled
def has_two(members):
    return has(members, 2)

print(has_two(np.array([0b100], np.uint8)))
"""


class Call(NamedTuple):
    has_two: bool
    has_compiled: bool


@pytest.fixture
def package(tmp_path):
    copy = tmp_path / "cfemu_cpu"
    shutil.copytree(Path(cfemu_cpu.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__", "static"))
    (copy / "node/caller.py").write_text(CALLER)
    return copy


def call(package):
    environment = os.environ | {"PYTHONPATH": str(package.parent), "NUMBA_CACHE_DIR": str(package.parent / "cache")}
    command = [sys.executable, "-B", "-c", "import cfemu_cpu.node.caller"]
    done = subprocess.run(command, env=environment, cwd=package.parent, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return Call({"True\n": True, "False\n": False}[done.stdout], "Compiling" in done.stderr)


def edit(path, old, new):
    source = path.read_text(encoding="utf-8")
    assert old in source
    path.write_text(source.replace(old, new), encoding="utf-8")


def test_an_edit_of_a_function_reaches_its_callers_in_other_files(package):
    assert call(package) == Call(has_two=True, has_compiled=True)
    edit(package / "node/problem.py", "import ", "import  ")
    assert call(package) == Call(has_two=True, has_compiled=False)
    edit(package / "node/bit_sets.py", "return bool(members[", "return not bool(members[")
    assert call(package) == Call(has_two=False, has_compiled=True)


def test_damaged_files_are_compiled_anew_and_replaced(package):
    call(package)
    # Numba keeps an index and the code for each function. Each kind of damage hits one of the two functions.
    for caller_suffix, callee_suffix, kept_bytes in ((".nbi", ".nbc", 0), (".nbc", ".nbi", 50)):
        for pattern in (f"caller.*{caller_suffix}", f"bit_sets.*{callee_suffix}"):
            (path,) = (package.parent / "cache").rglob(pattern)
            path.write_bytes(path.read_bytes()[:kept_bytes])
        assert call(package) == Call(has_two=True, has_compiled=True)
    assert call(package) == Call(has_two=True, has_compiled=False)


def test_a_cache_that_can_be_neither_read_nor_written_only_costs_time(package):
    call(package)
    for path in list((package.parent / "cache").rglob("*.nbi")):
        path.unlink()
        path.mkdir()
    assert call(package) == Call(has_two=True, has_compiled=True)
