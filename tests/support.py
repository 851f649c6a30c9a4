"""Helpers that several test modules share."""

import json
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import cfemu
from cfemu.inprocess import records
from cfemu_cpu.node.planner import Planner
from cfemu_cpu.rounds.observation import observe
from cfemu_shared.world.drop import Site

# The parameters of a test that runs in-process, and is then repeated over HTTP.
MODES = ["inprocess", pytest.param("http", marks=pytest.mark.slow)]


def local(**sections):
    """The result of an in-process run, with per-link rows."""
    return cfemu.run(sections, mode="inprocess", links=True)


def reference_case(name):
    """The inputs and outputs of a published program, from `tests/references`."""
    return json.loads((Path(__file__).parent / "references" / f"{name}.json").read_text())


@contextmanager
def emptied(bench):
    """Deletes all runs after the block, so that the next test can have the same services."""
    yield
    for run in bench.cpu.runs(0, 1000)["runs"]:
        bench.cpu.delete(run["id"])


def plan(**sections):
    """The links that the CPU plans in round 0."""
    scenario = cfemu.Scenario(**sections)
    return Planner(scenario).decide(observe(Site(scenario).drop(0), 0)).plan.links


def one_ap(taps, power_dbm=-50.0):
    """A network of one AP, whose UEs have these channel lengths."""
    powers = np.broadcast_to(power_dbm, len(taps))
    return {"rx_power_dbm": [[float(power)] for power in powers], "taps": [[count] for count in taps]}


def mean_mse_per_link(rounds, **sections):
    """For a network whose links are the same in every round."""
    scenario = cfemu.Scenario(rounds=rounds, **sections)
    return np.mean([record.arrays["links.mse"] for record in records(scenario)], axis=0)


def column(result, name):
    """One field of the link rows of all rounds."""
    return np.array([link[name] for entry in result["rounds"] for link in entry["links"]])


def series(result, name):
    """One metric of all rounds."""
    return [entry["metrics"][name] for entry in result["rounds"]]


def assert_same_rounds(result, reference):
    """Equal metrics, links and UEs: counts exactly, and floats to 1e-9."""
    assert result["status"] == reference["status"] == "complete"
    for ours, theirs in zip(result["rounds"], reference["rounds"], strict=True):
        for row, expected in zip(_rows(ours), _rows(theirs), strict=True):
            assert row == expected or row == {name: _nearly(value) for name, value in expected.items()}


def _rows(entry):
    return [entry["metrics"], *entry["links"], *entry["ues"]]


def _nearly(value):
    return pytest.approx(value, rel=1e-9, abs=0) if isinstance(value, float) else value
