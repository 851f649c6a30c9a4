"""The files of a run with `[data]`."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat
from typer.testing import CliRunner

import cfemu
from cfemu.cli.commands import app
from cfemu.output import write_outputs
from cfemu.output.data_plots import data_figures
from cfemu.output.frames import result_frames

pytestmark = pytest.mark.slow

ABSOLUTE = {"radio": {"powers": "absolute"}, "data": {}}
CLEAN = ABSOLUTE | {"network": {"rx_power_dbm": [[-40, -40], [None, None]]}}
DAMAGED = ABSOLUTE | {
    "rounds": 3,
    "network": {"aps": 8, "ues": 3, "area_m": 30, "ue_names": ["a", r"$\nocommand$", "c"]},
    "fronthaul": {"loss": 0.2, "jitter_ms": 0.7},
    "data": {"modulation": "16qam", "constellation_ue": 1},
}
PLOTS = ("data_throughput", "data_ber", "data_fronthaul", "data_constellation")


def run(settings, links=True):
    return cfemu.run(settings, mode="inprocess", links=links)


def drawn(result):
    """Each figure is also rendered, which is where bad labels and limits show."""
    frames = result_frames(result["rounds"])
    figures = dict(data_figures(cfemu.Scenario(**result["scenario"]), frames, result["rounds"]))
    for figure in figures.values():
        figure.savefig(io.BytesIO(), format="raw", dpi=30)
    return figures


def metric(result, name):
    return np.array([entry["metrics"][name] for entry in result["rounds"]])


def notes(figure):
    return [text.get_text() for axes in figure.axes for text in axes.texts]


@pytest.fixture(scope="module")
def damaged():
    result = run(DAMAGED)
    return result, drawn(result)


@pytest.mark.parametrize(("plot", "name"), [("data_throughput", "throughput_mbps"), ("data_ber", "ber")])
def test_a_figure_is_drawn_over_the_rounds_and_over_the_ues(damaged, plot, name):
    result, figures = damaged
    over_rounds, over_ues = (axes.lines[0] for axes in figures[plot].axes)
    np.testing.assert_array_equal(over_rounds.get_ydata(), metric(result, name))
    of_ues = [row[name] for entry in result["rounds"] for row in entry["ues"] if row[name] is not None]
    assert list(over_ues.get_xdata()[1:]) == sorted(of_ues)


def test_the_fronthaul_plot_has_the_rate_and_stacks_each_packet_once(damaged):
    result, figures = damaged
    rate, packets = figures["data_fronthaul"].axes
    assert rate.get_ylabel().endswith("(Gbit/s)")
    np.testing.assert_allclose(rate.lines[0].get_ydata(), metric(result, "data_offered_bps") / 1e9)
    on_time, unused, late, lost = (metric(result, f"packets_{fate}") for fate in ("on_time", "unused", "late", "lost"))
    counts = {"on time": on_time - unused, "on time, unused": unused, "late": late, "lost": lost}
    assert [band.get_label() for band in packets.collections] == list(counts)
    for band in packets.collections:
        (outline,) = band.get_paths()
        heights = [outline.contains_points([(x, y + 0.5) for y in range(100)]).sum() for x in range(3)]
        assert heights == counts[band.get_label()].tolist()


def test_the_constellation_is_that_of_the_last_round_with_points():
    result = run(DAMAGED)
    result["rounds"][2]["constellation"] |= {"i": [], "q": []}
    kept, figure = result["rounds"][1]["constellation"], drawn(result)["data_constellation"]
    points, ideal = (collection.get_offsets() for collection in figure.axes[0].collections)
    assert points.T.tolist() == [kept["i"], kept["q"]]
    assert sorted(set((ideal * np.sqrt(10)).round(6).flat)) == [-3, -1, 1, 3]
    assert f"round 1: SINR {result['rounds'][1]['ues'][1]['sinr_db']:.1f} dB" in figure.get_suptitle()


def test_one_round_without_an_error_shows_its_zero():
    figures = drawn(run(CLEAN))
    over_rounds, over_ues = figures["data_ber"].axes
    (line,) = over_rounds.lines
    assert (list(line.get_ydata()), line.get_marker(), over_rounds.get_title()) == ([0], "o", "0")
    assert over_rounds.get_yticks()[0] == over_ues.get_xticks()[0] == 0
    assert figures["data_fronthaul"].axes[1].get_legend_handles_labels()[1] == ["on time", "late", "lost"]
    assert figures["data_throughput"].get_suptitle().startswith("The constellation limits the throughput")


def test_empty_plots_say_why():
    late = drawn(run(CLEAN | {"fronthaul": {"delay_ms": 1}, "data": {"coherence_symbols": 2}}))
    assert notes(late["data_constellation"]) == ["The CPU could use no packet of its APs"]
    assert late["data_throughput"].get_suptitle() == "Training fills the block of 2 symbols"
    unserved = drawn(run(CLEAN | {"data": {"constellation_ue": 1}}))
    assert notes(unserved["data_constellation"]) == ["This UE holds no grant"]
    silent = drawn(run(ABSOLUTE | {"rounds": 2, "network": {"rx_power_dbm": [[None]]}}))
    assert notes(silent["data_ber"]) == ["No UE holds a grant"] * 2
    assert notes(silent["data_fronthaul"]) == ["No AP has a packet to send"]
    assert "data_constellation" not in silent


def test_without_rows_the_rounds_are_still_drawn():
    panels = {name: len(figure.axes) for name, figure in drawn(run(CLEAN, links=False)).items()}
    assert panels == {"data_throughput": 1, "data_ber": 1, "data_fronthaul": 2}


def test_a_run_that_ended_before_its_first_round_has_no_plot():
    assert drawn(run(CLEAN) | {"rounds": []}) == {}


def test_a_stored_run_is_exported_with_its_data_and_an_older_one_replaces_it(deployment, tmp_path):
    with deployment.client() as client:
        run_id = client.start(cfemu.Scenario(**CLEAN | {"rounds": 2}))
        client.wait(run_id)
    arguments = ["runs", "export", run_id, "--cpu", deployment.url, "--out", str(tmp_path)]
    done = CliRunner().invoke(app, arguments, env={"CFEMU_TOKEN": deployment.token})
    assert done.exit_code == 0, done.output
    expected = {f"{name}.{suffix}" for name in (*PLOTS, "data_delays") for suffix in ("png", "pdf")}
    assert {file.name for file in tmp_path.glob("data_*")} == expected

    result = json.loads((tmp_path / "result.json").read_text())
    matlab = loadmat(tmp_path / "result.mat", simplify_cells=True)
    for rounds, ues in (
        [pd.read_csv(tmp_path / f"{name}.csv") for name in ("rounds", "ues")],
        (matlab["rounds"], matlab["ues"]),
    ):
        for name in ("throughput_mbps", "ber", "evm", "sinr_db", "data_offered_bps", "packets_on_time", "packets_late"):
            np.testing.assert_allclose(rounds[name], metric(result, name))
        np.testing.assert_array_equal(ues["ber"], [0, np.nan] * 2)
        np.testing.assert_allclose(ues["throughput_mbps"], [0.99 * 2 * 64 * 0.096, 0] * 2, rtol=1e-4)

    older = run({"network": {"aps": 2, "ues": 2}}, links=False)
    del older["scenario"]["data"]
    write_outputs(tmp_path, older, None, None)
    assert not list(tmp_path.glob("data_*"))
