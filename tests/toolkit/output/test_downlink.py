"""What the summary, the files, sweeps, `cfemu inspect` and Gymnasium make of the downlink's data."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat
from typer.testing import CliRunner

import cfemu
from cfemu.cli.commands import app
from cfemu.cli.happenings import round_line
from cfemu.cli.summary import summary_text
from cfemu.gym import AssociationEnv, PowerEnv
from cfemu.inspection.findings import Findings
from cfemu.inspection.fronthaul import outline, tree_table
from cfemu.output import write_outputs
from cfemu.output.data_plots import data_figures
from cfemu.output.frames import result_frames
from cfemu.output.plots import result_figures
from cfemu.sweeps.plot import draw
from cfemu.sweeps.study import load_study
from cfemu.sweeps.table import plotted_metrics, shown_metrics
from cfemu_shared.errors import InputError

# UE 0 is 60 dB above the noise at four APs, so it makes no error. UE 1 is out of reach.
CLEAN = {
    "network": {"rx_power_dbm": [[-40] * 4, [None] * 4]},
    "radio": {"powers": "absolute"},
    "data": {"direction": "downlink", "split": "7.2"},
}
# The reports have 0.2 ms, and the packets 0.3 to 0.5 ms. So AP 0's report is late, and those to the others are early.
SLOW_AP = {"fronthaul.links": [{"node": "ap0", "delay_ms": 0.4}]}
TIGHT = SLOW_AP | {"data.precoder_age_ms": 0.7, "data.early_ms": 0.2}
BOTH = {"data.direction": "both", "data.downlink_share": 0.75}
PLOTS = ("throughput", "ber", "fronthaul", "delays", "constellation")


def scenario(changes=None):
    return cfemu.Scenario.load(CLEAN, changes or {})


def run(changes=None):
    return cfemu.run(scenario(changes), mode="inprocess", links=True)


def lines_of(result):
    """The texts of the summary by their names. A direction's lines have its heading in front, as "downlink BER"."""
    found, heading, name = {}, "", ""
    for line in summary_text(result).splitlines()[1:]:
        if title := line[2:15].strip():
            heading = heading if line[2] == " " else title
            name = f"{heading} {title}" if line[2] == " " else title
        found.setdefault(name, []).append(line[15:])
    return found


def drawn(result):
    """Each figure is also rendered, which is where bad labels and limits show."""
    frames, settings = result_frames(result["rounds"]), cfemu.Scenario(**result["scenario"])
    figures = dict(data_figures(settings, frames, result["rounds"]))
    figures["powers"] = dict(result_figures(settings, frames))["powers"]
    for figure in figures.values():
        figure.savefig(io.BytesIO(), format="raw", dpi=30)
    return figures


def test_a_clean_downlink_shows_the_rates_of_the_formulas():
    result = run({"data.ap_power_dbm": 20})
    lines = lines_of(result)
    assert lines["downlink"] == ["precoders 1 ms old at the first symbol, a mean power of at most 100 mW per AP"]
    # 196 of 200 symbols, each with 64 × 2 bits in 10.42 µs.
    assert lines["downlink throughput"] == ["12 Mbit/s, 6.02 Mbit/s per UE"]
    assert "see downlink_shannon_mbps" in lines["downlink Shannon"][1]
    assert lines["downlink packets"] == ["48 on time, 0 late, 0 early, 0 lost"]
    assert lines["downlink limit"] == ["not the fronthaul: every packet is on time"]
    assert lines["weakest UE"] == ["downlink throughput 0 bit/s"]
    assert not any("uplink" in name for name in lines)
    assert round_line(result["rounds"][0]).endswith(", 12.04 Mbit/s down")


def test_each_direction_has_its_own_lines():
    result = run(BOTH | {"data.constellation_ue": 1})
    lines = lines_of(result)
    assert lines["uplink"] == ["25 % of the data symbols"]
    assert lines["downlink"][0].startswith("75 % of the data symbols, precoders 1 ms old")
    assert lines["uplink throughput"] == ["3.01 Mbit/s, 1.51 Mbit/s per UE"]
    assert lines["downlink throughput"] == ["9.03 Mbit/s, 4.52 Mbit/s per UE"]
    assert lines["UE 1"] == [
        "round 0, uplink: it holds no grant, and sends nothing",
        "round 0, downlink: it holds no grant, and does not listen",
    ]
    assert round_line(result["rounds"][0]).endswith(", 3.011 Mbit/s up, 9.032 Mbit/s down")


@pytest.mark.parametrize(
    ("changes", "limit"),
    [
        (
            SLOW_AP | {"data.early_ms": 0.2},
            "75 % of the packets come more than 0.2 ms early, and find no room at their AP",
        ),
        (
            SLOW_AP | {"data.precoder_age_ms": 0.7},
            "25 % of the APs are not in the precoders, as their report is not there 0.2 ms after the training",
        ),
        (
            {"fronthaul.links": [{"node": "ap2", "delay_ms": 0.6}], "data.precoder_age_ms": 2},
            "25 % of the packets miss the window of 0.5 ms, by the delay and sending time of link ap2",
        ),
        # The CPU cannot send before the training has ended, so this age is the window too. AP 0 trains first.
        (
            {"data.precoder_age_ms": 0.01, "fronthaul.links": [{"node": "ap0", "delay_ms": 0.02}]},
            "25 % of the packets miss the window of 0.01 ms, by the delay and sending time of link ap0",
        ),
    ],
)
def test_the_limit_names_what_keeps_the_data_from_the_ues(changes, limit):
    lines = lines_of(run(changes | BOTH))
    assert lines["downlink limit"] == [limit]
    assert "early" not in lines["uplink limit"][0]


def test_the_power_lines_of_a_downlink_alone_leave_out_the_ues():
    lines = lines_of(run({"data.split": "local", "power.downlink": "max-min", "power.bits": 5}))
    assert lines["data"] == ["split local, qpsk, no quantiser, lp-mmse at the APs"]
    assert lines["power"] == ["downlink max-min, signalled in 5 bits over 60 dB", "20 power bits"]


@pytest.mark.parametrize(
    ("options", "fields"), [([], set()), (["data.constellation_ue=0"], {"downlink_constellation"})]
)
@pytest.mark.slow
def test_json_without_links_has_no_rows_of_the_downlink(tmp_path, monkeypatch, options, fields):
    monkeypatch.setattr("cfemu.output.write_outputs", lambda *arguments: None)
    (tmp_path / "scenario.json").write_text(json.dumps(CLEAN))
    flags = ["--mode", "inprocess", "--json", "--out", str(tmp_path / "out"), *(f"--set={each}" for each in options)]
    done = CliRunner().invoke(app, ["run", str(tmp_path / "scenario.json"), *flags], catch_exceptions=False)
    assert json.loads(done.stdout)["rounds"][0].keys() == {"round", "metrics", "wire", *fields}


@pytest.mark.slow
def test_the_plots_show_the_downlinks_own_figures():
    late = {"node": "ap1", "delay_ms": 0.15}
    changes = {"rounds": 2, "data.early_ms": 0.4, "fronthaul.links": [*SLOW_AP["fronthaul.links"], late]}
    result = run(BOTH | TIGHT | changes)
    figures, first = drawn(result), result["rounds"][0]
    assert figures.keys() == {"powers", *(f"{way}_{plot}" for way in ("data", "downlink") for plot in PLOTS)}
    for plot, metric in (("throughput", "downlink_throughput_mbps"), ("ber", "downlink_ber")):
        shown = figures[f"downlink_{plot}"].axes[0].lines[0].get_ydata()
        assert list(shown) == [entry["metrics"][metric] for entry in result["rounds"]]
    assert figures["data_throughput"].axes[1].get_xlabel() == "Uplink throughput of a UE (Mbit/s)"

    # Of 12 symbols, AP 1 gets all, APs 2 and 3 get them too early, and AP 0 is not precoded for.
    bands = figures["downlink_fronthaul"].axes[1].collections
    heights = {band.get_label(): np.ptp(band.get_paths()[0].vertices[:, 1]) for band in bands}
    assert heights == {"on time": 12, "late": 0, "early": 24, "lost": 0, "no report": 12}
    _, window, early = figures["downlink_delays"].axes[0].lines
    assert (window.get_xdata()[0], early.get_xdata()[0]) == pytest.approx((0.5, 0.1))
    assert window.get_label() == "window of 0.5 ms: 33 % on time, 0 % dropped or lost"
    assert early.get_label() == "too early below 0.1 ms: 67 %"

    points = figures["downlink_constellation"].axes[0].collections[0].get_offsets()
    assert list(points[:, 0]) == result["rounds"][-1]["downlink_constellation"]["i"]
    (sent,) = (line for line in figures["powers"].axes[1].lines if line.get_label() == "sent in this round")
    assert list(sent.get_ydata()) == [row["downlink_power_mw"] for row in first["aps"]]
    assert list(sent.get_ydata() > 0) == [False, True, False, False]


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes", [{"scheduler.threshold_dbm": 0}, {"spectral_efficiency": {}, "data.ap_power_dbm": 10}]
)
def test_a_downlink_alone_is_drawn_without_any_link_and_beside_rates(changes):
    figures = drawn(run(changes | {"rounds": 2, "data.constellation_ue": 0}))
    assert figures.keys() == {"powers", *(f"downlink_{plot}" for plot in PLOTS)}
    assert figures["powers"].axes[1].lines[0].get_ydata()[0] == (10 if "data.ap_power_dbm" in changes else 1000)


@pytest.mark.slow
def test_the_files_have_the_downlink_last_and_an_uplink_run_replaces_them(tmp_path, monkeypatch):
    monkeypatch.setattr("cfemu.output.figures.save_figure", lambda figure, path: path.with_suffix(".png").touch())
    tables = {}
    for direction in ("both", "uplink"):
        write_outputs(tmp_path, run({"data.direction": direction}), None, None)
        tables[direction] = [list(pd.read_csv(tmp_path / f"{name}.csv")) for name in ("rounds", "ues", "aps", "links")]
        assert len(list(tmp_path.glob("downlink_*"))) == len(PLOTS) * (direction == "both")
        if direction == "both":
            # No packet has missed, and yet this is text.
            assert loadmat(tmp_path / "result.mat", simplify_cells=True)["aps"]["downlink_cause"].dtype == object
    for both, uplink in zip(tables["both"], tables["uplink"], strict=True):
        assert both[: len(uplink)] == uplink
        assert {name.partition("_")[0] for name in both[len(uplink) :]} == {"downlink"}


@pytest.mark.slow
def test_a_grid_of_directions_has_each_metric_where_its_direction_is():
    grid = {"data.direction": ["uplink", "downlink"]}
    study, table = load_study(CLEAN, grid=grid, drops=1), cfemu.sweep(CLEAN, grid, drops=1, workers=1)
    rates = table[["throughput_mbps", "downlink_throughput_mbps"]].to_numpy()
    np.testing.assert_allclose(rates, [[12.04, np.nan], [np.nan, 12.04]], rtol=1e-3)
    first = ["throughput_mbps", "shannon_mbps", "downlink_throughput_mbps", "downlink_shannon_mbps"]
    assert shown_metrics(study, table)[:4] == plotted_metrics(study, table)[:4] == first
    figure = draw(study, table)
    assert "UEs, uplink" in figure.axes[0].get_ylabel().replace("\n", " ")
    assert "No metric changes" not in figure.get_suptitle()


def test_a_sweep_without_the_radio_counts_the_downlinks_power_bits():
    local, grid = scenario({"data.split": "local", "power.bits": 5}), {"power.downlink": ["fractional", "max-min"]}
    table = cfemu.sweep(local, grid, drops=1, radio=False, workers=1)
    assert list(table["power_bits"]) == [0, 4 * 5]
    assert load_study(local, grid=grid).shown[:2] == ["downlink_throughput_min_mbps", "downlink_throughput_mbps"]


@pytest.mark.parametrize(
    ("direction", "metric", "hint"),
    [
        ("downlink", "ber", """It needs data.direction = "uplink" or "both". The downlink's is 'downlink_ber'"""),
        ("uplink", "downlink_ber", 'It needs data.direction = "downlink" or "both"'),
    ],
)
def test_a_missing_metric_names_the_direction_that_has_it(direction, metric, hint):
    settings = scenario({"data.direction": direction})
    for use in (
        lambda: load_study(settings, grid={"seed": [1, 2]}, metrics=[metric]),
        lambda: AssociationEnv(settings, reward=metric),
    ):
        with pytest.raises(InputError) as raised:
            use()
        assert str(raised.value).endswith(hint)


def test_inspect_foresees_the_loads_and_the_losses_of_both_directions():
    changes = BOTH | TIGHT | {"fronthaul.rate_mbps": 2000}
    found, (entry,) = Findings.of(CLEAN, changes).fronthaul, run(changes)["rounds"]
    assert list(found.links["load"]) == pytest.approx([row["load"] for row in entry["fronthaul_links"]])
    up, down = (round(100 * entry["metrics"][name], 1) for name in ("fronthaul_load_max", "downlink_load_max"))
    assert outline(found).split("; ")[1:] == [
        f"the busiest link has a load of {up:.2g} % up and {down:.2g} % down",
        "100 % of the downlink packets would come too early",
        "1 AP would get no packets, for want of a report when the CPU precodes",
    ]
    titles, *rows = (line.split() for line in tree_table(found))
    assert " ".join(titles).endswith("offered up load up offered down load down")
    assert rows[1][-2] == f"{down:.2g}"


def test_the_downlinks_throughput_rewards_an_association():
    with AssociationEnv(scenario({"rounds": 2}), reward="downlink_throughput_mbps") as env:
        observation, _ = env.reset(seed=1)
        assert env.step(observation["allowed"])[1] == pytest.approx(12.04, rel=1e-3)
        assert env.step(0 * observation["allowed"])[1] == 0


def test_powers_of_the_ues_cannot_be_learnt_from_the_downlink(caplog):
    with pytest.raises(InputError, match=r'data\.direction: is "downlink"'):
        PowerEnv(scenario(), reward="downlink_sinr_db")
    rewards = []
    with PowerEnv(scenario(BOTH), reward="downlink_sinr_db") as env:
        assert "an action sets only the powers of the uplink's data" in caplog.text
        for share in (1, 0.01):
            env.reset(seed=1)
            rewards.append(env.step(np.full(2, share))[1])
    assert rewards[0] == pytest.approx(rewards[1])


def test_the_share_of_late_packets_counts_each_round_by_its_packets():
    """In round 1 only AP 0's report is in time, and all its packets are late: 12 of 60 in the run."""
    slow = {"data.precoder_age_ms": 1.2, "fronthaul.delay_ms": 0.8, "fronthaul.links.ap0.delay_ms": 0.6}
    result = run({"rounds": 2, "events": [{"round": 1, "set": slow}]})
    assert [entry["metrics"]["downlink_missed_by_propagation"] for entry in result["rounds"]] == [0, 1]
    assert "20 % of the packets miss" in " ".join(summary_text(result).split())
