"""What a long command writes to a standard error that is no terminal."""

import re
import sys
from io import StringIO
from itertools import accumulate, islice

import pytest

from cfemu.cli import live, progress, single, studies
from cfemu.testing.waiting import wait_for
from cfemu_shared.progress import report

TINY = ["network.aps=2", "network.ues=2"]


def test_a_short_run_says_nothing(capsys):
    with progress.showing_progress(10) as show:
        show(5)
    assert capsys.readouterr().err == ""


def test_lines_come_while_a_round_takes_long(monkeypatch):
    monkeypatch.setattr(progress, "_FIRST_LINE_S", 0.001)
    monkeypatch.setattr(sys, "stderr", log := StringIO())
    with progress.showing_progress(4) as show:
        show(1)
        report(0.5)
        wait_for(lambda: "progress: 1 of 4 rounds (37 %) after 0:0" in log.getvalue(), "a line")
    assert log.getvalue().replace("\n", "").isprintable()


def test_a_day_does_not_flood_a_log():
    times_s = accumulate(islice(progress._waits_s(), 10_000))
    assert 100 < sum(time_s < 86_400 for time_s in times_s) < 200


@pytest.mark.slow
@pytest.mark.parametrize("command", ["run", "sweep", "step"])
def test_a_command_that_waits_reports(monkeypatch, capsys, tmp_path, request, undrawn, command):
    monkeypatch.setattr(progress, "_waits_s", lambda: iter([0, 600]))
    if command == "run":
        single.run("paper", [*TINY, "rounds=6"], "inprocess")
    elif command == "sweep":
        studies.sweep("paper", ["seed=1,2"], TINY, drops=3, out=tmp_path, workers=1)
    else:
        bench = request.getfixturevalue("bench")
        live.step(bench.start({"rounds": 6}, paused=True), bench.url, rounds=6)
    assert re.search(r"^progress: \d of 6 rounds", capsys.readouterr().err, re.MULTILINE)
