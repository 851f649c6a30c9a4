"""`cfemu inspect`."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import cfemu
from cfemu.cli.commands import app
from cfemu.inspection.findings import Findings
from cfemu.inspection.pictures import candidate_map, power_histogram

pytestmark = pytest.mark.usefixtures("write")

PAGE = Path(__file__).parents[3] / "docs" / "files.md"
PICTURES = {f"inspect_{name}.{suffix}" for name in ("map", "powers") for suffix in ("png", "pdf")}


def inspect(*arguments):
    done = CliRunner().invoke(app, ["inspect", *arguments], catch_exceptions=False)
    assert done.exit_code == 0
    return done.stdout


def test_the_manual_shows_the_real_output(write):
    section = PAGE.read_text(encoding="utf-8").partition("## Check what was read")[2]
    survey, shown = re.findall(r"```text\n(.*?)```", section, re.DOTALL)[:2]
    command, _, output = shown.partition("\n")
    write(survey, "survey.csv")
    assert inspect(*command.split()[3:]) == output


def test_a_preset_has_the_links_that_a_run_can_choose_from():
    with cfemu.Emulator("paper", mode="inprocess") as emulator:
        passing = (emulator.observe().rx_power_dbm >= -60).sum()
    assert f"{passing:,} of 7,500 links pass at -60 dBm" in inspect()


def test_each_file_shows_its_columns_units_and_ranges(write):
    sites = write("Site,x_km,y_km,Owner\na,0.1,0.2,me\nb,0.4,0.3,you\n", "sites.csv")
    walk = write("time_ms,x,y\n0,100,210\n500,101,210\n900,,\n", "walk.csv")
    text = inspect("--set", f"network.ap_positions={sites}", "--set", f"mobility.trace={walk}")
    for part in ("Site as name", "left out    Owner", "100 to 400 m (from km)", "0 to 0.5 s (from ms)", "1 empty"):
        assert part in text


def test_warnings_of_files_and_of_the_scenario_are_shown(write):
    file = write("-50,-250\n-55,-58\n")
    text = inspect("--set", f"network.rx_power_dbm={file}", "--set", "radio.path_loss_exponent=2")
    assert "no_link = -250" in text
    assert "radio.path_loss_exponent has no effect" in text


def test_many_columns_and_odd_names_stay_readable():
    names = ["\x1b[2J$\\oops$", *(f"WAP{index:03}" for index in range(519))]
    pd.DataFrame(np.random.default_rng(0).normal(-80, 8, (9, 520)), columns=names).to_csv("w.csv", index=False)
    text = inspect("--set", "network.rx_power_dbm=w.csv")
    assert len(text.splitlines()) < 20
    assert "\x1b" not in text
    assert "508 more" in text
    assert "WAP518" in text


@pytest.mark.slow
def test_pictures_leave_a_result_in_their_folder_alone(tmp_path):
    network = {"rx_power_dbm": [[-50, -70]], "ap_names": ["$\\oops$", "b"]}
    cfemu.run({"network": network}, mode="inprocess", out=tmp_path / "out")
    before = {file: file.read_bytes() for file in Path("out").iterdir()}
    for _ in range(2):
        assert "1 of 2 links pass" in inspect("out/result.json", "--out", "out")
    assert all(file.read_bytes() == data for file, data in before.items())
    assert {file.name for file in Path("out").glob("inspect_*")} == PICTURES


def test_the_map_owns_up_to_made_up_positions():
    network = {"rx_power_dbm": [[-50, -70]], "ap_positions": [[0, 0], [9, 9]]}
    assert "The UE positions are made up" in candidate_map(Findings.of({"network": network}, {})).axes[0].get_title()
    assert "made up" not in candidate_map(Findings.of("paper", {})).axes[0].get_title()


def test_the_histogram_counts_each_link_on_its_side_of_the_mask():
    findings = Findings.of({"network": {"rx_power_dbm": [[-60, -60.1, None], [-45, -200, -60]]}}, {})
    bars = power_histogram(findings).axes[0].patches
    assert [sum(bar.get_height() for bar in bars if (bar.get_x() >= -60) == side) for side in (True, False)] == [3, 2]


def test_a_network_without_any_link(write):
    file = write("NaN,NaN\n")
    assert "0 of 0 links pass" in inspect("--set", f"network.rx_power_dbm={file}", "--out", "out")
