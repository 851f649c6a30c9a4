"""The powers and the weakest UE in the summary and in the plot, against the rows of the result."""

import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import cfemu
from cfemu.cli.commands import app
from cfemu.cli.summary import summary_text
from cfemu.output.frames import result_frames
from cfemu.output.plots import result_figures
from cfemu_shared.scenario.saved import shown_scenario
from tests.support import local

SMALL = {"network": {"aps": 4, "ues": 5, "area_m": 30}, "radio": {"powers": "absolute"}}
RATES = SMALL | {"spectral_efficiency": {}}
ROOT = Path(__file__).parents[3]


def rows(result, table):
    return result_frames(result["rounds"])[table]


def plot_of(result):
    figures = result_figures(shown_scenario(result["scenario"])[0], result_frames(result["rounds"]))
    return dict(figures).get("powers")


def line(axes, label):
    (found,) = (each for each in axes.lines if each.get_label().startswith(label))
    return found


def test_a_summary_without_rows_tells_what_was_sent_and_not_the_plan():
    scenario = RATES | {"power": {"uplink": "max-min", "bits": 6}, "rounds": 4}
    lossy = scenario | {"control": {"loss": 0.4}}
    text, ues = summary_text(cfemu.run(lossy, mode="inprocess", links=False)), rows(local(**lossy), "ues")
    planned_mw = rows(local(**scenario), "ues")["tx_power_mw"]
    least = ues.groupby("round")[["se_uplink", "se_downlink"]].min().mean()
    assert f"  weakest UE   uplink {least['se_uplink']:.4g}, downlink {least['se_downlink']:.4g} bit/s/Hz\n" in text
    assert "  power        uplink max-min, downlink fractional (υ = 0.5), signalled in 6 bits over 60 dB\n" in text
    sent_mw = ues[ues["tx_power_mw"] > 0].groupby("round")["tx_power_mw"].mean().mean()
    assert sent_mw > 1.1 * planned_mw.mean()
    assert f"with {sent_mw:.4g} mW on average, of at most 100 mW\n" in text
    assert " 30 power bits, " in text
    assert " 0 UEs with a stale power" not in text


def test_the_manual_shows_the_real_lines():
    section = (ROOT / "docs/cli.md").read_text(encoding="utf-8").partition("## The summary's lines on power")[2]
    command, lines = re.findall(r"```\w+\n(.*?)```", section, re.DOTALL)[:2]
    assert lines in CliRunner().invoke(app, command.split()[1:]).output


def test_the_lines_on_power_need_it_to_be_controlled():
    assert "weakest" not in summary_text(local(**SMALL))
    assert "  power  " not in summary_text(local(**RATES))
    switched = local(**RATES, rounds=2, events=[{"round": 1, "set": {"power.uplink": "fractional"}}])
    assert f" {5 * 32 // 2} power bits" in summary_text(switched)
    far = {"network": {"rx_power_dbm": [[None]]}, "power": {"uplink": "max-min"}}
    assert "no UE holds a grant" in summary_text(local(**RATES | far))


def test_the_limit_in_the_summary_is_the_highest_that_an_event_has_set():
    raised = [{"round": 1, "set": {"radio.tx_power_dbm": 30, "power.uplink": "fractional"}}]
    assert "on average, of at most 1,000 mW" in summary_text(local(**RATES, rounds=2, events=raised))


def test_rounding_errors_do_not_single_out_a_weakest_ue_under_max_min():
    result = local(**RATES, power={"uplink": "max-min"})
    label = line(plot_of(result).axes[0], "weakest").get_label()
    assert label.startswith("weakest: UE 0, ")
    assert label.endswith(", as 4 more")


def test_with_data_alone_the_weakest_ue_has_the_least_throughput():
    result = local(**SMALL, data={}, power={"uplink": "fractional"})
    ues, text = rows(result, "ues"), summary_text(result)
    least_mbps = ues["throughput_mbps"].min()
    assert 1 < least_mbps < ues["throughput_mbps"].median()
    assert f"  weakest UE   throughput {least_mbps:.3g} Mbit/s\n" in text
    assert "  power        uplink fractional (υ = -0.5), signalled exactly\n" in text
    for axes in plot_of(result).axes:
        assert list(line(axes, "weakest").get_xdata()) == [ues["throughput_mbps"].idxmin()]


def test_the_plot_has_each_ues_power_and_stacks_each_aps_links():
    result = local(**RATES, power={"uplink": "fractional", "downlink": "equal"}, rounds=3)
    ues, links = (rows(result, name).query("round == 0") for name in ("ues", "links"))
    uplink, downlink, mean_power, least_rates = plot_of(result).axes
    limit, dots, ring = uplink.lines
    assert limit.get_ydata()[0] == 20
    np.testing.assert_allclose(10 ** (dots.get_ydata() / 10), ues["tx_power_mw"])
    assert ring.get_xydata().tolist() == [dots.get_xydata()[ues["se_uplink"].idxmin()].tolist()]

    ends = np.array(downlink.collections[0].get_segments())
    drawn = pd.DataFrame({"ap": ends[:, 0, 0], "top": ends[:, 1, 1], "height": ends[:, 1, 1] - ends[:, 0, 1]})
    np.testing.assert_allclose(drawn.groupby("ap")["top"].max(), links.groupby("ap")["downlink_power_mw"].sum())
    np.testing.assert_allclose(np.sort(drawn["height"]), np.sort(links["downlink_power_mw"]))
    assert line(downlink, "limit").get_ydata()[0] == pytest.approx(1000)
    of_the_weakest = links[links["ue"] == ues["se_downlink"].idxmin()]
    assert sorted(line(downlink, "weakest").get_xdata()) == sorted(of_the_weakest["ap"])

    by_round = rows(result, "ues").groupby("round")
    np.testing.assert_allclose(mean_power.lines[0].get_ydata(), by_round["tx_power_mw"].mean())
    np.testing.assert_allclose(line(least_rates, "downlink").get_ydata(), by_round["se_downlink"].min())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("network", "silent", "label"),
    [
        ({"rx_power_dbm": [[-40], [None]], "ue_names": ["near", "far"]}, [1], "weakest: far, 0 bit/s/Hz"),
        ({"rx_power_dbm": [[None], [None]]}, [0, 1], "weakest: UE 0, 0 bit/s/Hz, as 1 more"),
    ],
)
def test_a_power_of_0_has_a_place_on_the_plot(network, silent, label):
    figure = plot_of(local(**RATES | {"network": network}, rounds=2))
    figure.savefig(io.BytesIO())
    assert list(line(figure.axes[0], "sends no data").get_xdata()) == silent
    assert line(figure.axes[0], "weakest").get_label() == label


def test_the_result_of_an_older_release_has_no_lines_and_no_plot_of_powers():
    result = json.loads((ROOT / "tests/store/data/format-2.json").read_text())["finished"]
    text = summary_text(result)
    assert "throughput" in text
    assert "weakest" not in text
    assert plot_of(result) is None
