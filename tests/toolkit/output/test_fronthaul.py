"""The fronthaul in the files of `--out`, in a `Step` and in a sweep."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from scipy.io import loadmat

import cfemu
from cfemu.output.data_plots import data_figures
from cfemu.output.frames import result_frames
from cfemu.output.labels import key_quantity
from cfemu.output.plots import result_figures
from cfemu.sweeps.study import load_study

pytestmark = pytest.mark.slow

HALL = r"=$\oops$ 北京"
PLACES_M = [[0, 0], [30, 0], [0, 20], [30, 20]]
LINKS = [
    *({"node": f"ap{ap}", "to": HALL} for ap in (0, 1)),
    {"node": "ap2", "to": "cpu", "rate_mbps": 200},
    {"node": "ap3", "to": "cpu", "rate_mbps": 4000},
    {"node": HALL, "to": "cpu", "rate_mbps": 2000},
]
PLAIN = {"network": {"ap_positions": PLACES_M, "rx_power_dbm": [[-40] * 4]}, "radio": {"powers": "absolute"}}
CUT = PLAIN | {
    "rounds": 3,
    "fronthaul": {"links": LINKS},
    "data": {"split": "7.2", "symbols": 2},
    "events": [{"round": 1, "link": HALL, "state": "down"}, {"round": 1, "set": {"data.window_ms": 0.4}}],
}


def figures_of(settings):
    scenario, result = cfemu.Scenario(**settings), cfemu.run(settings, mode="inprocess", links=True)
    frames = result_frames(result["rounds"])
    return dict([*result_figures(scenario, frames), *data_figures(scenario, frames, result["rounds"])])


def test_the_tables_hold_the_rows(tmp_path):
    result = cfemu.run(CUT, mode="inprocess", out=tmp_path)
    matlab = loadmat(tmp_path / "result.mat", simplify_cells=True)
    for name, column in (("aps", "packets_late"), ("fronthaul_links", "load")):
        values = [row[column] for entry in result["rounds"] for row in entry[name]]
        written = pd.read_csv(tmp_path / f"{name}.csv", converters={column: float})
        assert written[column].tolist() == matlab[name][column].tolist() == values
    aps = pd.read_csv(tmp_path / "aps.csv").query("round == 1")[["cause", "link"]].fillna("")
    assert aps["cause"].tolist() == ["outage", "outage", "queue", ""]
    assert aps["link"].tolist() == [f"'{HALL}", f"'{HALL}", "ap2", ""]
    assert matlab["aps"]["link"][4] == HALL
    assert {"fronthaul_map.pdf", "data_delays.png"} <= {file.name for file in tmp_path.iterdir()}


def test_causes_stay_text_where_there_is_none(tmp_path):
    cfemu.run(PLAIN | {"data": {}}, mode="inprocess", out=tmp_path)
    assert loadmat(tmp_path / "result.mat")["aps"]["cause"][0, 0].dtype == object
    assert not list(tmp_path.glob("fronthaul_map.*"))


def test_a_step_has_the_same_rows_in_every_mode():
    steps = []
    for mode in ("inprocess", "processes"):
        with cfemu.Emulator(CUT, mode=mode) as network:
            steps.append([network.step(), network.step()])
    for here, there in zip(*steps, strict=True):
        pd.testing.assert_frame_equal(here.aps, there.aps)
        pd.testing.assert_frame_equal(here.fronthaul_links, there.fronthaul_links)
    assert there.aps["cut_off"].tolist() == [True, True, False, False]
    assert there.fronthaul_links.query("down")["node"].tolist() == [HALL] * 2


def test_the_map_is_of_the_outage_and_has_each_load_at_its_ap():
    figure = figures_of(CUT)["fronthaul_map"]
    axes = figure.axes[0]
    drawn = {each.get_label(): each for each in axes.collections}
    assert figure.get_suptitle().startswith("Fronthaul in round 1: the busiest link is ap2, at 20")
    assert drawn["AP cut off"].get_offsets().tolist() == PLACES_M[:2]
    (cpu_m,), (hall_m,) = drawn["CPU"].get_offsets(), drawn["switch"].get_offsets()
    np.testing.assert_allclose(drawn["link down"].get_offsets(), [(cpu_m + hall_m) / 2])
    (loaded,) = (each for each in axes.collections if each.get_array() is not None)
    assert [segment[0].tolist() for segment in loaded.get_segments()] == [PLACES_M[3], PLACES_M[2]]
    # Each sends 408 Mbit/s.
    np.testing.assert_allclose(loaded.get_array(), [408 / 4000, 408 / 200], rtol=0.03)
    assert {"0", "1", "2", "3"} <= {text.get_text() for text in axes.texts}


@pytest.mark.parametrize(
    "fronthaul", [{"topology": "tree", "group_size": 3}, {"topology": "chain"}, {"shared": True, "rate_mbps": 1}]
)
def test_without_positions_the_map_is_a_diagram(fronthaul):
    figure = figures_of({"network": {"rx_power_dbm": [[-40] * 7]}, "fronthaul": fronthaul})["fronthaul_map"]
    drawn = {each.get_label(): each for each in figure.axes[0].collections}
    assert "no positions" in figure.get_suptitle()
    assert len(np.unique(drawn["AP"].get_offsets().round(6), axis=0)) == 7


def test_node_numbers_do_not_overlap():
    figure = figures_of({"preset": "paper", "fronthaul": {"topology": "tree"}})["fronthaul_map"]
    FigureCanvasAgg(figure).draw()
    boxes = [text.get_window_extent().padded(-1.5) for text in figure.axes[0].texts]
    assert len(boxes) > 80
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_each_event_has_a_line_below_the_rounds():
    lines = figures_of(CUT)["rounds"].get_supxlabel().splitlines()
    assert lines == [r"Round 1: link =\$\oops\$ ?? is down", "Round 1: data.window_ms = 0.4"]


def test_each_window_has_the_cdf_of_its_rounds():
    events = [{"round": 2, "set": {"data.window_ms": 0.3, "fronthaul.links.ap0.delay_ms": 2}}]
    settings = PLAIN | {"rounds": 4, "fronthaul": {"delay_ms": 0.1, "jitter_ms": 0.8}, "data": {}, "events": events}
    later, narrow, earlier, wide = figures_of(settings)["data_delays"].axes[0].lines
    assert (narrow.get_xdata()[0], wide.get_xdata()[0]) == (0.3, 0.5)
    # Delays are uniform from 0.1 to 0.9 ms, and the packets of AP 0 later expire at once.
    for curve, arrived in ((earlier, 1), (later, 0.75)):
        delays_ms, shares = curve.get_data()
        np.testing.assert_allclose(shares, arrived * np.clip((np.array(delays_ms) - 0.1) / 0.8, 0, 1), atol=0.04)
        assert shares[-1] == pytest.approx(arrived)


@pytest.mark.parametrize(("delay_ms", "text"), [(1, "No packet reached the CPU"), (20, "No AP has a packet to send")])
def test_an_empty_distribution_says_why(delay_ms, text):
    (axes,) = figures_of(PLAIN | {"fronthaul": {"delay_ms": delay_ms}, "data": {}})["data_delays"].axes
    assert [each.get_text() for each in axes.texts] == [text]


def test_a_sweep_over_one_link():
    key = "fronthaul.links.Hall_B.rate_mbps"
    scenario = PLAIN | {"data": {"symbols": 2}, "fronthaul": {"links": [{"node": "Hall_B", "to": "cpu"}]}}
    scenario["fronthaul"]["links"] += [{"node": f"ap{ap}", "to": "Hall_B"} for ap in range(4)]
    table = cfemu.sweep(scenario, {key: [1000, 4000]}, metrics=["fronthaul_load_max"], drops=2, workers=1)
    assert table["fronthaul_load_max"][0] == pytest.approx(4 * table["fronthaul_load_max"][1])
    assert key_quantity(key).label == "Rate of link Hall_B (Mbit/s)"
    assert load_study(scenario, grid={"radio.tx_power_dbm": [0]}).shown[0] == "throughput_mbps"
