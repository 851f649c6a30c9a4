"""A reader who follows the first page gets what it shows."""

import os
import runpy
import shlex
import shutil
import subprocess

import pandas as pd
import pytest
from typer.testing import CliRunner

from cfemu.cli.commands import app
from tests.manual.test_pages import ROOT, blocks, text

pytestmark = pytest.mark.slow

PAGE = "docs/getting-started.md"


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    """The folder in which the page's commands ran, and the lines that they printed."""
    folder, printed = tmp_path_factory.mktemp("reader"), []
    shutil.copytree(ROOT / "examples", folder / "examples")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for command in (block for block in blocks(PAGE, "sh") if block.startswith("cfemu ")):
            _, *arguments = shlex.split(command.replace("\\\n", ""))
            here = ["--mode", "inprocess"] if arguments[0] == "run" else ["--workers", "1"]
            done = CliRunner().invoke(app, arguments + here, catch_exceptions=False)
            assert done.exit_code == 0, done.output
            printed += done.stdout.splitlines()
    return folder, printed


def test_the_commands_print_what_the_page_shows(followed):
    folder, printed = followed
    shown = [line for block in blocks(PAGE, "text") for line in block.splitlines() if not line.startswith("  wire")]
    assert [line for line in shown if line not in printed] == []
    links = pd.read_csv(folder / "out/small/links.csv").query("ap == 0 and round == 0")
    assert (links["taps"].tolist(), links["offset"].tolist()) == ([8, 14, 12, 15], [0, 8, 22, 34])


def test_octave_loads_the_run_and_the_sweep(followed):
    if not shutil.which("octave-cli"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Octave is not installed")
    folder, _ = followed
    assert blocks("docs/results.md", "matlab")[0] in text("examples/load_results.m")
    command = ["octave-cli", "--norc", "--no-history", "examples/load_results.m"]
    printed = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True, timeout=120).stdout

    rounds, links = (pd.read_csv(folder / f"out/lossy/{name}.csv") for name in ("rounds", "links"))
    points = pd.read_csv(folder / "out/first/sweep.csv").query("`control.retries` == 0").to_dict("records")
    assert printed.splitlines() == [
        f"MSE {rounds['mse'].mean():.4f}, with {rounds['silent_links'].sum()} of {len(links)} links silent",
        f"UE 0 has {len(links.query('round == 0 and ue == 0'))} APs",
        *(f"loss {point['control.loss']:.3f}: MSE {point['mse']:.4f} +/- {point['mse_ci95']:.4f}" for point in points),
    ]


def test_the_pictures_show_a_silent_and_a_stale_link():
    script = runpy.run_path(ROOT / "docs/scripts/pictures.py")
    cases = list(script["lost_offset_cases"]())
    states = [step.links.query("ap == 0")["state"].tolist() for _, step, _ in cases]
    assert states == [["ok"] * 4, ["ok", "ok", "silent", "ok"], ["ok", "ok", "stale", "ok"]]
    _, _, offset_by_ue = cases[-1]
    assert offset_by_ue[2] == 14
    for picture in ("shared_symbol", "one_round", "lost_offset"):
        assert script[picture]().axes
