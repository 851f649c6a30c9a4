"""The folder of `--out`, after and beside another process that writes there."""

import itertools
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from cfemu.output.folder import prepare_folder, replacing

pytestmark = pytest.mark.slow

NAMES = ("result.json", "rounds.csv")
WHOLE = {".cfemu-files.json", *NAMES}

# Says when its files are written, and goes on at the end of its input. It dies before its n-th change after that.
WRITER = f"""
import os, sys
from pathlib import Path
from cfemu.output.folder import replacing

changes_left = int(sys.argv[2])

def die_in_time(event, about):
    global changes_left
    if event in ("os.remove", "os.rename", "os.rmdir") or (event == "open" and about[1] == "w"):
        changes_left -= 1
        if changes_left == 0:
            if event == "open":
                os.truncate(about[0], 0)
            os._exit(9)

with replacing(Path(sys.argv[1])) as folder:
    for name in {NAMES}:
        (folder / name).write_text("theirs")
    print(flush=True)
    sys.stdin.read()
    sys.addaudithook(die_in_time)
"""


@contextmanager
def writer(path, dies_at_change=0):
    command = [sys.executable, "-c", WRITER, path, str(dies_at_change)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline()
        yield process


def write(path):
    with replacing(path) as folder:
        for name in NAMES:
            (folder / name).write_text("ours")


def names(path):
    return {file.name for file in path.iterdir()}


def test_the_next_run_clears_what_a_killed_one_left(tmp_path):
    with writer(tmp_path) as process:
        process.kill()
    assert len(names(tmp_path)) == 1
    prepare_folder(tmp_path)
    assert not names(tmp_path)


def test_a_run_that_still_writes_is_left_alone(tmp_path):
    with writer(tmp_path) as process:
        (theirs,) = tmp_path.iterdir()
        os.utime(theirs, (0, 0))
        write(tmp_path)
    assert process.returncode == 0
    assert names(tmp_path) == WHOLE
    assert (tmp_path / "result.json").read_text() == "theirs"


def test_a_kill_at_any_step_of_the_final_moves_does_not_stop_the_next_run(tmp_path):
    write(tmp_path)
    for change in itertools.count(1):
        with writer(tmp_path, dies_at_change=change) as process:
            pass
        # A folder that has lost all but its lock looks like one that is just being made, and gets a minute.
        for folder in filter(Path.is_dir, tmp_path.iterdir()):
            if names(folder) <= {".lock"}:
                os.utime(folder, (0, 0))
        write(tmp_path)
        assert names(tmp_path) == WHOLE
        if process.returncode == 0:
            break
    assert change > 2 * len(NAMES) + 1


@pytest.mark.parametrize(("is_old", "is_kept"), [(False, True), (True, False)])
def test_a_folder_whose_run_has_yet_to_lock_it_gets_time(tmp_path, is_old, is_kept):
    folder = tmp_path / ".cfemu-0123abcd"
    folder.mkdir()
    if is_old:
        os.utime(folder, (0, 0))
    write(tmp_path)
    assert folder.exists() == is_kept


def test_what_only_looks_like_ours_is_kept(tmp_path):
    files = [
        ".cfemu-notes/result.json",
        ".cfemu-00000000/thesis.tex",
        ".cfemu-11111111/result.json/a",
        ".cfemu-22222222",
    ]
    for name in files:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("mine")
    (tmp_path / ".cfemu-33333333").symlink_to(".cfemu-notes")
    for entry in tmp_path.iterdir():
        os.utime(entry, (0, 0))
    before = set(tmp_path.rglob("*"))
    prepare_folder(tmp_path)
    assert set(tmp_path.rglob("*")) == before
