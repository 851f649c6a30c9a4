import csv
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

from cfemu.output.tables import write_csv, write_mat

NAMES = ["AP 1", "a", "Büro", "β=5", "北京大学", "mast 📡 𠮷", ""]


def cells(path: Path) -> list[list[str]]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("name", ["=1+1", "+a", "-a", "@a", " =a", "\t=a", "\r=a"])
def test_a_formula_stays_text_and_a_negative_number_a_number(tmp_path: Path, name: str) -> None:
    frame = pd.DataFrame({name: [name, "a=b"], "dbm": [-60.5, None], "mixed": [-3, name]})
    write_csv(tmp_path / "t.csv", frame)
    assert cells(tmp_path / "t.csv") == [
        [f"'{name}", "dbm", "mixed"],
        [f"'{name}", "-60.5", "-3"],
        ["a=b", "", f"'{name}"],
    ]
    assert frame[name][0] == name


def test_floats_come_back_to_the_last_bit(tmp_path: Path) -> None:
    values = np.random.default_rng(1).lognormal(sigma=30, size=100).tolist()
    write_csv(tmp_path / "t.csv", pd.DataFrame({"mse": values}))
    write_mat(tmp_path / "t.mat", pd.DataFrame({"mse": values}))
    assert [float(row[0]) for row in cells(tmp_path / "t.csv")[1:]] == values
    assert loadmat(tmp_path / "t.mat")["mse"][:, 0].tolist() == values


@pytest.mark.parametrize(("name", "start"), [("Zürich", b"\xef\xbb\xbfname"), ("Zurich", b"name")])
def test_only_text_beyond_ascii_gets_a_byte_order_mark(tmp_path: Path, name: str, start: bytes) -> None:
    write_csv(tmp_path / "t.csv", pd.DataFrame({"name": [name]}))
    assert (tmp_path / "t.csv").read_bytes().startswith(start)


def test_matlab_names_are_valid_and_distinct(tmp_path: Path) -> None:
    names = ["scheduler.beta", "scheduler_beta", "5th", "end", "_β", "a" * 70, "a" * 71]
    write_mat(tmp_path / "t.mat", pd.DataFrame([range(7)], columns=names))
    found = {name: value.item() for name, value in loadmat(tmp_path / "t.mat").items() if not name.startswith("__")}
    expected = ["scheduler_beta", "scheduler_beta_2", "x5th", "xend", "x__", "a" * 63, "a" * 61 + "_2"]
    assert found == dict(zip(expected, range(7), strict=True))


def test_null_is_nan_in_matlab_and_text_is_unchanged(tmp_path: Path) -> None:
    frame = pd.DataFrame({"some": [1, None], "none": [None, None], "name": ["=Zürich 北", None]})
    write_mat(tmp_path / "t.mat", {"links": frame})
    links = loadmat(tmp_path / "t.mat", simplify_cells=True)["links"]
    np.testing.assert_array_equal(links["some"], [1, np.nan])
    np.testing.assert_array_equal(links["none"], [np.nan, np.nan])
    assert links["name"][0] == "=Zürich 北"


def test_scipy_loads_every_name_whole(tmp_path: Path) -> None:
    write_mat(tmp_path / "t.mat", pd.DataFrame({"name": NAMES}))
    assert ["".join(cell) for cell in loadmat(tmp_path / "t.mat")["name"][:, 0]] == NAMES


@pytest.mark.slow
def test_octave_loads_every_name_whole(tmp_path: Path) -> None:
    if not shutil.which("octave-cli"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Octave is not installed")
    frame = pd.DataFrame({"name": NAMES, "n" * 63: np.arange(len(NAMES)) / 4})
    write_mat(tmp_path / "sweep.mat", frame)
    write_mat(tmp_path / "result.mat", {"empty": frame[:0], "bare": pd.DataFrame(), "links": frame})
    script = f"""
        load sweep.mat; load result.mat;
        assert(isequal(name, links.name) && isempty(empty.name) && isempty(fieldnames(bare)));
        for row = 1:rows(name) printf("%s|%g\\n", name{{row}}, links.{"n" * 63}(row)); end
    """
    command = ["octave-cli", "--norc", "--no-history", "--eval", script]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True, timeout=120).stdout
    assert printed.decode(errors="replace").splitlines() == [f"{name}|{row / 4:g}" for row, name in enumerate(NAMES)]


@pytest.mark.slow
@pytest.mark.parametrize(("module", "unwanted"), [("tables", "matplotlib"), ("figures", "pandas")])
def test_a_writer_imports_only_its_own_library(module: str, unwanted: str) -> None:
    code = f"import sys, cfemu.output.{module}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {unwanted, "matplotlib.pyplot", "sigmf"} & set(loaded)
