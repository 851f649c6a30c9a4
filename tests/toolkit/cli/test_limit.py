"""The summary's line on what limits the network."""

import re
import tomllib
from pathlib import Path

import pytest

import cfemu
from cfemu.cli.summary import summary_text
from cfemu.wording import percent

PAGE = Path(__file__).parents[3] / "docs" / "fronthaul.md"
# Four APs hear one UE. Each sends its 64 subcarriers as floats, at the end of 196 of the 200 symbols.
BASE = {"network": {"rx_power_dbm": [[-40] * 4]}, "radio": {"powers": "absolute"}}
TREE = {"topology": "tree", "group_size": 2}


def result_of(fronthaul, **sections):
    return cfemu.run(BASE | {"fronthaul": fronthaul, "data": {"split": "7.2"}} | sections, mode="inprocess")


def limit(result):
    lines = [line[15:] for line in summary_text(result).splitlines() if line.startswith("  limit ")]
    assert len(lines) <= 1
    return lines[0] if lines else None


def down(link, at=0):
    return {"round": at, "link": link, "state": "down"}


@pytest.mark.parametrize(
    ("fronthaul", "sections", "reason"),
    [
        ({"delay_ms": 1}, {}, "miss the window of 0.5 ms, by the delay and sending time of link ap0 and 3 more"),
        ({"delay_ms": 20}, {}, "the allocations of 100 % of the links are lost, or miss timing.deadline_ms"),
        ({"loss": 1}, {}, "the allocations of 100 % of the links are lost"),
        ({"delay_ms": 20}, {"events": [{"round": 0, "ap": 0, "state": "down"}]}, "the allocations of 100 %"),
        ({"shared": True}, {"events": [down("shared")]}, "4 APs cut off by the outage of link shared"),
        (
            TREE,
            {"events": [down("switch1"), down("switch0")]},
            "4 APs cut off by the outage of link switch0 and 1 more",
        ),
        (
            {"topology": "chain"},
            {"events": [{"round": 0, "ap": 0, "state": "down"}]},
            "3 APs cut off by the outage of link ap0",
        ),
        ({"rate_mbps": 100, "discard": "never"}, {}, "100 % of the packets miss the window of 0.5 ms, by the queue of"),
    ],
)
def test_no_throughput_has_its_reason(fronthaul, sections, reason):
    result = result_of(fronthaul, **sections)
    assert result["summary"]["throughput_mbps"] == 0
    assert reason in limit(result)
    assert ";" not in limit(result)


def test_packets_without_a_report():
    # The APs keep their allocations, and from round 1 on one link of four loses half of all packets.
    events = [{"round": 1, "set": {"fronthaul.links.ap0.loss": 0.5}}]
    result = result_of({}, rounds=6, mobility={"speed_mps": 0}, events=events)
    lost, unused = limit(result).split("; ")
    assert lost.endswith("by losses on link ap0")
    assert float(unused.split()[0]) == pytest.approx(100 * result["summary"]["packets_unused"] / 48, abs=0.05)
    assert unused.endswith("of the packets are of no use, as their AP's report is lost or late")


def test_the_link_to_blame_and_its_load_are_those_of_the_rows():
    fronthaul = TREE | {"links": [{"node": "switch1", "rate_mbps": 400}]}
    scenario = BASE | {"fronthaul": fronthaul, "data": {"split": "7.2"}}
    (entry,) = cfemu.run(scenario, mode="inprocess", links=True)["rounds"]
    late = sum(row["packets_late"] for row in entry["aps"]) / (4 * 196)
    load = max(row["load"] for row in entry["fronthaul_links"])
    assert limit(result_of(fronthaul)) == (
        f"{100 * late:.0f} % of the packets miss the window of 0.5 ms, by the queue of link switch1, "
        f"at a load of up to {100 * load:.0f} %"
    )


def test_jitter_misses_the_share_that_passes_the_window():
    share, rest = limit(result_of({"jitter_ms": 1}, rounds=3)).split(" ", 1)
    assert float(share) == pytest.approx(50, abs=4)
    assert "by the jitter of link" in rest


def test_the_costliest_reason_comes_first_and_a_window_may_change():
    events = [{"round": 1, "set": {"data.window_ms": 0.1}}, down("switch0", at=3)]
    first, second = limit(result_of(TREE | {"delay_ms": 0.1}, rounds=4, events=events)).split("; ")
    assert first.startswith("75 % of the packets miss their window, by the delay")
    assert second == "2 APs cut off in 1 of 4 rounds by the outage of link switch0"


def test_a_fronthaul_that_does_not_limit():
    assert limit(result_of({})) == "not the fronthaul: every packet is on time"
    slower = [{"round": 1, "set": {"fronthaul.delay_ms": 0.3}}]
    assert limit(result_of({"delay_ms": 0.1}, rounds=2, events=slower)).endswith("after at most 0.3 of 0.5 ms")
    result = result_of({"rate_mbps": 1000})
    assert limit(result).endswith(f"has a load of {100 * result['summary']['fronthaul_load_max']:.0f} %")
    assert limit(result_of({}, network={"rx_power_dbm": [[None]]})) == "not the fronthaul: no AP has a packet to send"


def test_an_ap_that_is_down_is_no_lost_allocation():
    events = [{"round": 0, "ap": 0, "state": "down"}]
    assert limit(result_of({"delay_ms": 0.1}, events=events)).startswith("1 AP down; every packet is on time")


def test_without_data_only_aps_that_are_cut_off_count():
    assert limit(result_of(TREE | {"loss": 0.5}, data=None)) is None
    assert limit(result_of(TREE, data=None, events=[down("switch1")])) == "2 APs cut off by the outage of link switch1"


def test_an_outage_before_the_kept_rounds():
    events = [down("ap0"), down("ap0", at=1) | {"state": "up"}]
    assert "no longer kept" in limit(result_of({}, rounds=3, keep_rounds=1, events=events))


@pytest.mark.parametrize(
    ("share", "text"),
    [(0, "0"), (1e-6, "0.0001"), (0.0912, "9.1"), (0.9999, "99.9"), (1, "100"), (1.0001, "100.1"), (12.5, "1,250")],
)
def test_a_share_near_none_or_all_is_not_rounded_to_it(share, text):
    assert percent(share) == f"{text} %"


@pytest.mark.slow
def test_the_manual_shows_the_real_summary_also_over_http():
    scenario, shown = (
        re.search(rf"```{kind}\n(.*?)```", PAGE.read_text("utf-8"), re.S)[1] for kind in ("toml", "text")
    )
    assert "  limit  " in shown
    for mode in ("inprocess", "processes"):
        assert shown in summary_text(cfemu.run(tomllib.loads(scenario), mode=mode))
