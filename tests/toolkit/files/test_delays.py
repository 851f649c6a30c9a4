import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from cfemu.scenario import Scenario

KEY = "fronthaul.trunk.delay_trace"
DELAYS_MS = [0.02, 0.03, 1.5]


def delays(value):
    return Scenario.load("paper", {KEY: value}).fronthaul.trunk.delay_trace


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("0.02\n0.03\n1.5\n\n\n", {}),
        ("0.02\r\r\n0.03\r\r\n1.5\r\r\n", {}),
        ("0.02,0.03,1.5\n", {}),
        ("0,02;0,03;1,5", {}),
        ("delay_us,20,30,1500\n", {}),
        ("delay_us\n20 30 1500\n", {}),
        ("Delay (ms)\n0,02\n0,03\n1,5\n", {}),
        ("0,02\n0,03\n1,5\n", {"decimal": ","}),
        ("Measured on Monday\n\nOne way delay in µs\n20\n# restarted\n30\n1500\n", {}),
        ("Transit time [ns]\n20000\n30000\n1.5e6\n", {}),
        ("# delay_s\n2e-5\n3e-5\n1.5e-3\n", {}),
        ("delay\nus\n20\n30\n1500\n", {}),
        ("20 us\n30 us\n1500 us\n", {}),
        ("20\n30\n1500\n", {"time_unit": "us"}),
        ("time_s,Latency (us),size\n0,20,64\n1,30,64\n2,1500,64\n", {}),
        ("up_us,down_us\n20,1\n30,1\n1500,1\n,1\n", {"columns": {"value": "up_us"}}),
        ("1,0.02\n2,0.03\n3,1.5\n", {"ignore": 1}),
    ],
)
def test_a_column_or_a_row_gives_the_delays_in_ms(write, caplog, text, options):
    assert delays({"file": write(text), **options}) == DELAYS_MS
    assert not caplog.messages


def test_arrays_and_lists_give_the_same(write):
    np.save("d.npy", DELAYS_MS)
    savemat("d.mat", {"delay_us": [20, 30, 1500]})
    series = pd.Series([20, 30, 1500], name="delay_us", index=["a", "b", "c"])
    for value in ("d.npy", "d.mat", write(str(DELAYS_MS), "d.json"), np.array(DELAYS_MS), series, series.to_frame()):
        assert delays(value) == DELAYS_MS


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("1\nNaN\n2\n", {}, "row 2, column 1: 'NaN' is no delay"),
        ("1\n2\n\n3\n", {}, "row 3: is empty"),
        ("n,delay\n1,1\n2,\n3,1\n", {}, "row 3, column 2: an empty cell is no delay"),
        ("1,,2,3\n", {}, "row 1, column 2: an empty cell is no delay"),
        ("delay\n1\n-0.5\n", {}, "row 3, column 1: '-0.5' is negative"),
        ("delay\nlost\n1\n", {}, "row 2, column 1: 'lost' is not a number"),
        ("1\ninf\n", {}, "row 2, column 1: 'inf' is over"),
        ("delay_ms\n", {}, "no data below it"),
        ("0,02\n0,03\n", {}, 'Set decimal = "," or delimiter = ","'),
        ("seq,rtt\n1,2\n", {}, 'columns = {value = "rtt"}'),
        ("1,0.5\n2,0.5\n", {}, "ignore = [1]"),
        ("delay_ms,latency_ms\n1,2\n", {}, "has several columns of delays"),
        ("Delay (samples)\n1\n", {}, "has none of the units"),
        ("delay_us\n1\n", {"time_unit": "ms"}, "says 'us', but the option time_unit says 'ms'"),
        ("1\n", {"time_unit": "h"}, "cannot be 'h'"),
    ],
)
def test_what_is_no_trace_is_refused(write, asked, text, options, message):
    answer = asked(KEY, write(text), **options)
    assert answer.startswith(f"error: {KEY}: ")
    assert message in answer


def test_a_unit_in_a_title_gets_a_warning(write, asked):
    assert "row 1: names us, but the delays are read as ms" in asked(KEY, write("Measured in us\ndelay\n20\n30\n"))
    assert not asked(KEY, "data.csv", time_unit="us")


@pytest.mark.parametrize("first", ["#DIV/0!", "timeout", "seq"])
def test_a_first_cell_that_may_be_no_heading_of_delays_gets_a_warning(write, asked, first):
    assert f"row 1, column 1: {first!r} is taken for the heading" in asked(KEY, write(f"{first}\n1\n2\n"))
    assert not asked(KEY, "data.csv", time_unit="ms")


def test_true_is_no_delay(write, asked):
    assert asked(KEY, write("[1, true]", "d.json")).startswith(f"error: {KEY}: entry [1] ")
