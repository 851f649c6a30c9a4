import re

import numpy as np
import pytest

import cfemu
from cfemu.sweeps.grid import parse_flags, parse_grid
from cfemu.sweeps.study import load_study

BETA = {"scheduler.beta": [0, 5]}
FILES = {
    "toml": """
        preset = "paper-fitted"
        [sweep]
        drops = 7
        [sweep.grid]
        network.ues = [10, 20]
        case = [{ label = "CI", scheduler.scheme = "ci" }, { label = "fair", scheduler.beta = 15 }]
    """,
    "yaml": """
        preset: paper-fitted
        sweep:
          drops: 7
          grid:
            network.ues: [10, 20]
            case: [{label: CI, scheduler: {scheme: ci}}, {Label: fair, scheduler.beta: 15}]
    """,
    "json": """{"preset": "paper-fitted", "sweep": {"drops": 7, "grid": {"network": {"ues": [10, 20]},
        "case": [{"label": "CI", "scheduler.scheme": "ci"}, {"label": "fair", "scheduler.beta": 15}]}}}""",
}


@pytest.mark.parametrize("suffix", FILES)
def test_a_file_gives_the_scenario_and_the_grid(tmp_path, suffix):
    path = tmp_path / f"study.{suffix}"
    path.write_text(FILES[suffix], encoding="utf-16")
    points = load_study(path).points
    assert [tuple(point.labels.values()) for point in points] == [(10, "CI"), (10, "fair"), (20, "CI"), (20, "fair")]
    expected = cfemu.Scenario.load("paper-fitted", {"rounds": 7, "network.ues": 20, "scheduler.beta": 15})
    assert points[3].scenario == expected


def test_arguments_win_over_the_file(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text(FILES["toml"])
    study = load_study(path, {"seed": 9}, grid={"network.ues": [5]}, drops=2)
    assert [(p.scenario.network.ues, p.scenario.rounds, p.scenario.seed) for p in study.points] == [(5, 2, 9)] * 2


def test_paths_count_from_the_file_and_label_their_points(tmp_path):
    for name, count in (("two", 2), ("three", 3), ("ues", 4)):
        (tmp_path / f"{name}.csv").write_text("x,y\n" + "".join(f"{index},1\n" for index in range(count)))
    path = tmp_path / "study.toml"
    path.write_text('network.ue_positions = "ues.csv"\nsweep.grid.network.ap_positions = ["two.csv", "three.csv"]')
    found = [(*p.labels.values(), p.scenario.network.aps, p.scenario.network.ues) for p in load_study(path).points]
    assert found == [("two.csv", 2, 4), ("three.csv", 3, 4)]


def test_values_may_be_presets_tables_lists_and_arrays():
    grid = {
        "preset": ["paper", "paper-fitted"],
        "mobility": [None, {"speed_mps": 3}],
        "network.ap_positions": [[[0, 0]], np.ones((2, 2))],
        "radio.snr_db": np.array([5.0]),
    }
    last = load_study("paper", grid=grid).points[-1]
    assert list(last.labels.values()) == ["paper-fitted", '{"speed_mps": 3}', "value 1", 5.0]
    scenario = last.scenario
    assert (scenario.radio.path_loss_exponent, scenario.mobility.speed_mps, scenario.network.aps) == (2.7, 3, 2)


def test_numbers_in_quotes_make_a_numeric_axis():
    (axis,) = parse_grid({"radio.snr_db": ["-5", " 1.5"]})
    assert list(axis.choices) == [-5, 1.5]


def test_drops_default_to_the_rounds_of_the_scenario_or_else_to_100():
    assert [load_study(base, grid=BETA).points[0].scenario.rounds for base in ({"rounds": 3}, {})] == [3, 100]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1, 2.5,inf", [1, 2.5, np.inf]),
        ("[1, 2]", [1, 2]),
        ("aps,ci,", ["aps", "ci"]),
        ("[1,2],[3,4]", [[1, 2], [3, 4]]),
        ("{speed_mps=1},null", [{"speed_mps": 1}, None]),
        ("0.1,0.2,...,0.5", [0.1, 0.2, 0.3, 0.4, 0.5]),
        ("-50,-55,...,-65,-90", [-50, -55, -60, -65, -90]),
        ("[0, 1, ..., 3]", [0, 1, 2, 3]),
    ],
)
def test_the_values_of_a_flag(text, values):
    (axis,) = parse_grid(parse_flags([f"key={text}"]))
    assert [settings["key"] for settings in axis.choices.values()] == values


@pytest.mark.parametrize("flags", [["radio.snr_db"], ["=1"], ["a="], ["a=[1,"], ["a=1", "A=2"]])
def test_a_bad_flag_is_named(flags):
    with pytest.raises(cfemu.InputError, match=r"^--vary"):
        parse_flags(flags)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"grid": {}}, "needs a grid"),
        ({"grid": [1]}, "must map scenario keys"),
        ({"grid": {"radio.snr_db": 3}}, "radio.snr_db: must be a list"),
        ({"grid": {"radio.snr_db": []}}, "has no value"),
        ({"grid": {"radio.snr_db": [1, 1.0]}}, "twice"),
        ({"grid": {"radio.snr_db": [1], "radio": {"snr_db": [2]}}}, "radio.snr_db is set by two axes"),
        ({"grid": {"radio.snr": [1]}}, "nearest known key is radio.snr_db"),
        ({"grid": {"radio.cyclic_prefix": [8, 99]}}, "at radio.cyclic_prefix = 99: "),
        ({"grid": {"seed": [0, 2, "...", 7]}}, "do not lead to 7"),
        ({"grid": {"seed": [0, "...", 7]}}, "two numbers before it"),
        ({"grid": {"seed": [0, 1, "...", 10**12]}}, "more than 10,000"),
        ({"grid": {"seed": range(10**12)}}, "more than 10,000"),
        ({"grid": {"seed": range(200), "rounds": range(1, 200)}}, "the limit is 10,000"),
        ({"grid": {"case": [{"label": "a"}, {"seed": 2}]}}, "case[1]: must be a table with a label"),
        ({"grid": BETA | {"case": [{"label": "a", "scheduler": {"beta": 1}}]}}, "set by two axes"),
        ({"grid": {"jain": [{"label": "a"}]}}, "another column"),
        ({"grid": {"scheduler.scheme": ["ci", "CI"]}}, "the same scenario"),
        ({"grid": {"rounds": [1, 2]}, "drops": 3}, "rounds is varied"),
        ({"grid": BETA, "drops": 0}, "drops: must be greater"),
        ({"grid": BETA, "metrics": ["jains"]}, "Did you mean 'jain'"),
        ({"grid": BETA, "metrics": ["se_uplink_avg"]}, "[spectral_efficiency]"),
        ({"grid": BETA, "metrics": ["mse"], "radio": False}, "needs the radio"),
        ({"grid": BETA, "x": "seed"}, "must be an axis"),
        ({"grid": BETA, "workers": 0}, "workers: must be"),
        ({"grid": BETA, "workers": 2, "dask": "tcp://127.0.0.1:1"}, "cannot go with"),
        ({"grid": BETA, "out": __file__}, "is a file"),
    ],
)
def test_bad_input_names_its_cause(options, cause):
    with pytest.raises(cfemu.InputError, match=re.escape(cause)):
        cfemu.sweep("paper", **options)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sweep = 3", "sweep: must be a table"),
        ("[sweep]\ndrop = 3", "nearest known key is drops"),
        ("[grid]\nseed = [1]", "[sweep.grid]"),
    ],
)
def test_a_bad_file_names_its_cause(tmp_path, text, cause):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(cfemu.InputError, match=re.escape(cause)):
        cfemu.sweep(tmp_path / "study.toml")
