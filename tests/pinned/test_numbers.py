"""Published numbers must not move. These are our own results, so they catch a change and prove nothing right.

If a change corrects one, rewrite the files with `python -m tests.pinned.test_numbers`, and say why in the commit.
"""

import json
import tomllib
from pathlib import Path

import pytest

from tests.support import local

FOLDER = Path(__file__).parent
SCENARIOS = tomllib.loads((FOLDER / "scenarios.toml").read_text())


def numbers(result):
    """A list for each metric over the rounds, and for each column over the rows of all rounds."""
    tables = {
        "summary": [result["summary"]],
        "metrics": [entry["metrics"] for entry in result["rounds"]],
        "links": [row for entry in result["rounds"] for row in entry["links"]],
        "ues": [row for entry in result["rounds"] for row in entry["ues"]],
    }
    return {f"{table}.{name}": [row[name] for row in rows] for table, rows in tables.items() for name in rows[0]}


def nearly(value):
    # Pilots are float32, so another processor's FFT may move an MSE in its seventh digit.
    return pytest.approx(value, rel=1e-6, abs=0) if isinstance(value, float) else value


@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.parametrize("run", ["inprocess", "http"], indirect=True)  # Unlike other repeats over HTTP, not `slow`.
def test_a_scenario_keeps_its_numbers(run, name):
    found = numbers(run(**SCENARIOS[name]))
    for key, pinned in json.loads((FOLDER / "numbers" / f"{name}.json").read_text()).items():
        assert found[key] == list(map(nearly, pinned)), key


def rewrite():
    """A line for each list, so that a diff names what moved."""
    for name, sections in SCENARIOS.items():
        lines = []
        for key, values in numbers(local(**sections)).items():
            rounded = [float(f"{value:.9g}") if isinstance(value, float) else value for value in values]
            lines.append(f'"{key}": {json.dumps(rounded)}')
        (FOLDER / "numbers" / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    rewrite()
