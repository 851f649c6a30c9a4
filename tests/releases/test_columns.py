"""Programs read our CSV files by position, so every column stays where it is.

`columns.json` begins with what `headers` gave at commit 2c0407d. New names go at the end of a list, never elsewhere.
"""

import csv
import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from cfemu.cli.commands import app

pytestmark = pytest.mark.slow

PINNED = json.loads(Path(__file__).with_name("columns.json").read_text())

SMALL = "--set network.aps=2 --set network.ues=3 --set network.area_m=20"
ALL = (
    f"{SMALL} --set network.ap_names=[a,b] --set network.ue_names=[c,d,e] --set radio.powers=absolute "
    "--set radio.profile=tdl-a --set mobility.speed_mps=1 --set spectral_efficiency.draws=16 --set data.symbols=2"
)
SWEEP = "sweep --vary control.loss=0,0.1 --drops 2 --repeats 2 --workers 1"
COMMANDS = {
    "plain run": f"run --mode inprocess {SMALL}",
    "run with data": f"run --mode inprocess {SMALL} --set radio.powers=absolute --set data.split=local",
    "run with everything": f"run --mode inprocess {ALL}",
    "run in both directions": f"run --mode inprocess {ALL} --set data.direction=both",
    "sweep without the radio": f"{SWEEP} --no-radio {SMALL}",
    "plain sweep": f"{SWEEP} {SMALL}",
    "sweep with everything": f"{SWEEP} {ALL}",
    "reproduction": "reproduce --drops 2 --workers 1",
}


def headers(case: str, out: Path) -> dict[str, list[str]]:
    done = CliRunner().invoke(app, [*COMMANDS[case].split(), "--out", str(out)], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return {file.name: next(csv.reader(file.read_text("utf-8-sig").splitlines())) for file in sorted(out.glob("*.csv"))}


@pytest.mark.parametrize("case", COMMANDS)
def test_new_columns_stand_behind_the_old_ones(case, tmp_path):
    today = headers(case, tmp_path)
    assert {name: today[name][: len(columns)] for name, columns in PINNED[case].items()} == PINNED[case]
