"""What `cfemu run` prints of the uplink data."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import cfemu
from cfemu.cli.commands import app
from cfemu.cli.scatter import text_scatter
from cfemu.cli.summary import summary_text
from cfemu_shared.phy.qam import constellation

# UE 1 is out of reach. UE 0 is 60 dB above the noise at both APs, so it makes no error.
NETWORK = {"rx_power_dbm": [[-40, -40], [None, None]]}
ONE_SENDER = {"network": NETWORK, "radio": {"powers": "absolute"}}


def result_of(data=None, **sections):
    return cfemu.run(ONE_SENDER | {"data": data or {}} | sections, mode="inprocess", links=True)


def lines_of(result):
    """The texts under each name."""
    found = {}
    for line in summary_text(result).splitlines()[1:]:
        if line[:15].strip():
            texts = found[line[:15].strip()] = []
        texts.append(line[15:])
    return found


@pytest.fixture
def command(tmp_path):
    def printed(data, *options):
        path = tmp_path / "scenario.json"
        path.write_text(json.dumps(ONE_SENDER | {"data": data}))
        done = CliRunner().invoke(app, ["run", str(path), "--mode", "inprocess", *options])
        assert done.exit_code == 0, done.output
        return done.stdout

    return printed


def test_a_clean_link_shows_the_rates_of_the_formulas():
    result = result_of({"split": "7.2", "quantiser": "uniform", "bits": 12})
    lines, mean = lines_of(result), result["summary"]
    assert lines["data"] == ["split 7.2, qpsk, 12-bit uniform, p-mmse at the CPU"]
    # 198 of 200 symbols, each with 64 × 2 bits in 10.42 µs.
    assert lines["throughput"] == ["12.2 Mbit/s, 6.08 Mbit/s per UE"]
    assert lines["BER"] == [f"0, median SINR {mean['sinr_db']:.1f} dB"]
    offered_mbps = mean["data_offered_bps"] / 1e6
    peak = f"{offered_mbps:.0f} Mbit/s at the peak, {offered_mbps / 2:.0f} Mbit/s per sending AP"
    assert lines["offered"] == [f"{peak}; {offered_mbps * 198 / 200:.0f} Mbit/s over a block"]
    assert lines["packets"] == ["24 on time, 0 late, 0 lost"]
    assert "UE 0" not in lines


def test_the_summary_says_when_the_constellation_decides_the_throughput():
    clean = result_of()
    assert lines_of(clean)["Shannon"] == [
        f"{clean['summary']['shannon_mbps']:.3g} Mbit/s with Gaussian symbols, 1 UE at the QAM's limit",
        "the QAM caps the throughput, and can hide losses: see shannon_mbps, or raise data.modulation",
    ]
    (only_line,) = lines_of(result_of(radio={"powers": "absolute", "noise_dbm": -35}))["Shannon"]
    assert only_line.endswith("0 UEs at the QAM's limit")


def test_rounds_without_a_signal_are_counted_apart_from_the_mean_sinr():
    events = [{"round": 2, "ap": ap, "target": "fronthaul", "state": "down"} for ap in range(2)]
    result = result_of(rounds=3, mobility={"speed_mps": 0}, events=events)
    first, second, last = (entry["metrics"]["sinr_db"] for entry in result["rounds"])
    assert last == -100
    (line,) = lines_of(result)["BER"]
    assert line.endswith(f"median SINR {(first + second) / 2:.1f} dB, but no signal from most UEs in 1 of 3 rounds")


@pytest.mark.parametrize(
    ("data", "processing"),
    [({}, "lp-mmse at the APs, n-opt LSFD"), ({"processing": "mr", "lsfd": "none"}, "mr at the APs")],
)
def test_the_processing_that_ran_is_named(data, processing):
    assert lines_of(result_of(data | {"split": "local"}))["data"] == [f"split local, qpsk, no quantiser, {processing}"]


def test_packets_are_counted_by_fate():
    result = result_of()
    result["summary"] |= {"packets_on_time": 12, "packets_late": 7.5, "packets_lost": 4.5, "packets_unused": 3}
    counts, unused = lines_of(result)["packets"]
    assert counts == "12 on time, 7.5 late, 4.5 lost"
    assert unused.startswith("3 of those on time are unused")


def test_a_block_that_training_fills_is_named():
    result = result_of({"coherence_symbols": 2}, rounds=2)
    note = "training fills the block of 2 symbols{}: see data.coherence_symbols"
    assert lines_of(result)["throughput"] == ["0 bit/s, 0 bit/s per UE", note.format("")]
    result["rounds"][0]["metrics"]["training_symbols"] = 1
    assert lines_of(result)["throughput"][1] == note.format(" in 1 of 2 rounds")


def test_a_network_in_which_nobody_sends():
    lines = lines_of(result_of({"constellation_ue": 0}, network={"rx_power_dbm": [[None]]}))
    assert (lines["BER"], lines["offered"]) == (["none: no UE holds a grant"], ["0 bit/s"])
    assert lines["UE 0"] == ["round 0: it holds no grant, and sends nothing"]


def test_a_ue_whose_packets_are_all_late_has_no_constellation():
    lines = lines_of(result_of({"constellation_ue": 0}, fronthaul={"delay_ms": 1}))
    assert lines["packets"] == ["0 on time, 24 late, 0 lost"]
    assert lines["UE 0"][1:] == ["no constellation: the CPU could use no packet of its APs"]


def test_the_chosen_ue_is_shown_by_its_name_in_the_last_round():
    result = result_of({"constellation_ue": 0}, rounds=2, network=NETWORK | {"ue_names": ["desk", "door"]})
    result["rounds"][1]["ues"][0]["ue_name"] = "desk\x1b[2J"
    figures, *scatter, caption = lines_of(result)["UE 0"]
    assert figures == f"desk?[2J, round 1: 12.2 Mbit/s, BER 0, SINR {result['rounds'][1]['ues'][0]['sinr_db']:.1f} dB"
    assert [row for row, line in enumerate(scatter) if "#" in line] == [5, 11]
    assert caption == "768 equalised points"


def test_a_result_without_data_or_of_an_older_release_has_no_such_lines():
    result = cfemu.run(ONE_SENDER, mode="inprocess")
    today = lines_of(result)
    del result["scenario"]["data"]
    assert lines_of(result) == today
    assert list(today) == ["links", "connectivity", "MSE", "control", "wire", "defaults", "status"]


def test_the_key_alone_makes_the_command_show_the_constellation(command):
    assert "768 equalised points" in command({"constellation_ue": 0})
    assert "run without --no-links" in command({"constellation_ue": 0}, "--no-links")


@pytest.mark.parametrize(
    ("data", "options", "fields"),
    [
        ({}, [], set()),
        ({"constellation_ue": 0}, [], {"constellation"}),
        ({"constellation_ue": 0}, ["--no-links"], set()),
        ({}, ["--links"], {"constellation", "links", "ues", "aps", "fronthaul_links", "delays"}),
    ],
)
def test_json_has_the_constellation_that_was_asked_for(command, data, options, fields):
    (entry,) = json.loads(command(data, "--json", *options))["rounds"]
    assert set(entry) - {"round", "metrics", "wire"} == fields


def test_the_scatter_has_i_to_the_right_and_q_upwards():
    points = np.array([1 + 1j] * 8 + [-1 + 1j] * 3 + [-1 - 1j, 9]) / np.sqrt(2)
    *frame, caption = text_scatter(points, "qpsk")
    assert [row[1:-1].split() for row in frame[1:-1] if row[1:-1].strip()] == [[":", "#"], [".", "+"]]
    assert caption == "13 equalised points, 1 outside the frame"


@pytest.mark.parametrize(("modulation", "levels"), [("qpsk", 2), ("16qam", 4), ("64qam", 8), ("256qam", 16)])
def test_each_ideal_point_has_a_cell_of_its_own_with_room_around_it(modulation, levels):
    jitter = 0.01 * np.array([1 + 1j, -1 - 1j])
    frame = text_scatter((constellation(modulation)[:, None] + jitter).ravel(), modulation)[1:-2]
    assert [row[1:-1].split() for row in frame if row[1:-1].strip()] == [["#"] * levels] * levels
