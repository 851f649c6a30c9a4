"""`start:step:stop` as the values of an axis."""

import pytest

import cfemu
from cfemu.sweeps.grid import parse_flags, parse_grid
from cfemu.sweeps.study import load_study


def values(text):
    (axis,) = parse_grid(parse_flags([f"key={text}"]))
    return [settings["key"] for settings in axis.choices.values()]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0:5:30", [0, 5, 10, 15, 20, 25, 30]),
        ("0:0.1:0.3", [0.0, 0.1, 0.2, 0.3]),
        ("10:-10:−10", [10, 0, -10]),
        ("0:4:10", [0, 4, 8]),
        ("3:1:3", [3]),
        ("1e9:.5e9:2e9", [1e9, 1.5e9, 2e9]),
        ("-5, 0 : 10 : 20, null", [-5, 0, 10, 20, None]),
        ("[0:10:20]", [0, 10, 20]),
        ("1:1:2,4,6,...,10", [1, 2, 4, 6, 8, 10]),
        ("9007199254740993:1:9007199254740994", [9007199254740993, 9007199254740994]),
        (r"aps,rule.py:schedule,C:\1:2:3,1:2", ["aps", "rule.py:schedule", r"C:\1:2:3", "1:2"]),
    ],
)
def test_the_values_of_a_range(text, expected):
    assert repr(values(text)) == repr(expected)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("0:0:30", "has a step of 0"),
        ("30:5:0", "needs a negative step to reach 0"),
        ("0:-5:30", "needs a positive step to reach 30"),
        ("0:30:5", "passes 5 with its first step. The order is start:step:stop"),
        ("0:1e-9:1", "has 1,000,000,001 values, and the limit is 10,000"),
        ("0:1:9000,10000:1:19000", "has more than 10,000 values"),
        ("0:30", "written start:step:stop"),
        ("0:5:many", "written start:step:stop"),
    ],
)
def test_a_bad_range_is_explained(text, complaint):
    with pytest.raises(cfemu.InputError, match=complaint):
        load_study("paper", grid=parse_flags([f"radio.snr_db={text}"]))


@pytest.mark.parametrize("written", ['"0:5:10"', '"0:5:5, 10"', '["0:5:5", 10]'])
def test_a_file_takes_a_range(tmp_path, written):
    (tmp_path / "study.toml").write_text(f"[sweep.grid]\nradio.snr_db = {written}")
    assert [point.scenario.radio.snr_db for point in load_study(tmp_path / "study.toml").points] == [0, 5, 10]


def test_python_takes_a_range():
    table = cfemu.sweep({"network": {"aps": 3}}, {"network.ues": "2:2:6"}, drops=1, radio=False, workers=1)
    assert table["network.ues"].tolist() == [2, 4, 6]
