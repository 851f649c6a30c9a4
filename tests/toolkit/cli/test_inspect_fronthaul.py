"""What `cfemu inspect` shows of the fronthaul."""

import re
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import cfemu
from cfemu.cli.commands import app
from cfemu.inspection.findings import Findings
from cfemu.inspection.fronthaul import outline, tree_table
from cfemu.inspection.pictures import write_pictures
from cfemu.inspection.report import report_text
from cfemu_shared.errors import InputError

PAGE = Path(__file__).parents[3] / "docs" / "cli.md"
SMALL = {"network": {"aps": 6, "ues": 5, "area_m": 30}, "radio": {"powers": "absolute"}}
TREE = {"topology": "tree", "group_size": 4, "rate_mbps": 5000, "trunk": {"rate_mbps": 20_000, "background_mbps": 900}}


def forecast(scenario):
    return Findings.of(scenario, {}).fronthaul


def by_index(aps, fronthaul, **sections):
    return {"network": {"rx_power_dbm": [[-40] * aps]}, "fronthaul": fronthaul} | sections


@pytest.mark.parametrize("fronthaul", [TREE, {"topology": "chain", "rate_mbps": 20_000}, {"shared": True}])
@pytest.mark.parametrize(
    "data", [None, {"split": "taps"}, {"split": "7.2", "quantiser": "bfp"}, {"split": "local", "quantiser": "uniform"}]
)
def test_the_loads_are_those_of_the_run(fronthaul, data):
    events = [{"round": 0, "set": {"fronthaul.rate_mbps": 30_000}}, {"round": 0, "ue": 1, "state": "down"}]
    scenario = SMALL | {"fronthaul": fronthaul, "data": data, "events": events}
    played = pd.DataFrame(cfemu.run(scenario, mode="inprocess", links=True)["rounds"][0]["fronthaul_links"])
    assert played["load"].all()
    pd.testing.assert_frame_equal(forecast(scenario).links, played)


def test_a_chain_adds_up_its_aps_and_marks_the_overload():
    scenario = by_index(3, {"topology": "chain", "rate_mbps": 1000}, radio=SMALL["radio"], data={"split": "7.2"})
    # 64 subcarriers as two floats and a header, in 198 of 200 symbols of 10.42 µs: 408 Mbit/s.
    _, *lines = tree_table(found := forecast(scenario))
    assert [line[:12].rstrip() for line in lines] == ["ap0      cpu", "  ap1    ap0", "    ap2  ap1"]
    assert [float(re.search(r"(\d+) %", line)[1]) for line in lines] == pytest.approx([122, 81, 41], abs=2)
    assert [line.endswith("OVERLOADED") for line in lines] == [True, False, False]
    assert re.search(r"1 link overloaded; \d+ % of the packets would miss their window", outline(found))


def test_a_late_allocation_hides_no_load():
    late, early = (forecast(SMALL | {"fronthaul": {"delay_ms": ms}, "data": {}}).links for ms in (20, 0))
    assert late["offered_mbps"].tolist() == pytest.approx(early["offered_mbps"].tolist(), rel=0.01)


def test_users_code_is_not_called_and_its_stand_in_is_named():
    def unwanted(*_):
        raise AssertionError

    own = dict.fromkeys(
        ("scheduler.scheme", "data.quantiser", "data.processing", "spectral_efficiency.estimator"), unwanted
    )
    scenario = SMALL | {"fronthaul": TREE, "data": {"quantiser": "uniform", "bits": 4}, "spectral_efficiency": {}}
    findings = Findings.of(scenario, own)
    pd.testing.assert_frame_equal(findings.fronthaul.links, forecast(scenario).links)
    assert report_text(findings).count("assumed: your") == 2


def test_a_large_tree_is_abridged_and_keeps_what_is_wrong():
    fronthaul = {"topology": "tree", "rate_mbps": 1, "links": [{"node": "switch80", "rate_mbps": 0.001}]}
    events = [{"round": 0, "link": "switch33", "state": "down"}]
    _, *lines, rest = tree_table(forecast(by_index(750, fronthaul, events=events)))
    assert len(lines) == 24
    assert lines[1].startswith("  ap0, ap1, …, ap7 (8) ")
    marked = {line.split()[0]: line.split()[-1] for line in lines if not line.endswith("%")}
    assert marked == {"switch33": "DOWN", "switch80": "OVERLOADED"}
    shown = sum(8 if "(8)" in line else 1 for line in lines)
    assert rest.startswith(f"… and {750 + 94 - shown} more links")


def test_a_long_chain_breaks_only_where_a_link_differs():
    fronthaul = {"topology": "chain", "group_size": 1000, "links": [{"node": "ap500", "delay_ms": 1}]}
    _, *lines = tree_table(forecast(by_index(1000, fronthaul)))
    names = [re.split(r"(?<=\S)  ", line)[0] for line in lines]
    assert names == ["ap0 ← ap1 ← … ← ap499 (500)", "  ap500", "    ap501 ← ap502 ← … ← ap999 (499)"]


def test_the_ideal_star_takes_one_line():
    last = report_text(Findings.of(SMALL | {"data": {}}, {})).splitlines()[-1]
    assert last.startswith("  fronthaul   a star of 6 APs; no rate limits it")


@pytest.mark.parametrize(
    ("fronthaul", "sections", "complaint"),
    [
        ({"topology": "chain", "group_size": 60, "rate_mbps": 1e5}, {"coherence_symbols": 5000}, "would cross"),
        (
            {"topology": "tree", "trunk": {"rate_mbps": 1e6, "background_mbps": 9e5}},
            {"coherence_symbols": 5000},
            "frames",
        ),
    ],
)
def test_it_refuses_what_the_run_refuses(fronthaul, sections, complaint):
    scenario = by_index(60, fronthaul, radio=SMALL["radio"], data=sections)
    with pytest.raises(InputError, match=complaint) as inspected:
        Findings.of(scenario, {})
    with pytest.raises(InputError) as played:
        cfemu.run(scenario, mode="inprocess")
    assert str(inspected.value) == str(played.value)


def test_the_manual_shows_the_real_output():
    section = PAGE.read_text("utf-8").partition("## The fronthaul before a run")[2]
    command, shown = re.findall(r"```\w+\n(.*?)```", section, re.DOTALL)[:2]
    assert CliRunner().invoke(app, command.split()[1:]).stdout.endswith(shown)


@pytest.mark.slow
def test_out_draws_the_fronthaul(tmp_path):
    write_pictures(tmp_path, Findings.of(SMALL | {"fronthaul": TREE}, {}))
    assert (tmp_path / "inspect_fronthaul.png").exists()
    write_pictures(tmp_path, Findings.of(SMALL, {}))
    assert not (tmp_path / "inspect_fronthaul.png").exists()


def never_called(*arguments):
    raise AssertionError("inspect runs no code of the user's")


@pytest.mark.parametrize(
    ("own", "like"),
    [
        ({}, {}),
        ({"power.uplink": never_called, "power.downlink": never_called}, {}),
        ({"spectral_efficiency.processing": never_called}, {"spectral_efficiency.processing": "p-mmse"}),
        ({"spectral_efficiency.estimator": never_called}, {}),
    ],
)
def test_the_loads_have_the_powers_of_any_rule(own, like):
    power = {"uplink": "max-min", "downlink": "max-min", "bits": 5}
    scenario = cfemu.Scenario.load(SMALL | {"fronthaul": TREE, "spectral_efficiency": {"draws": 16}, "power": power})
    played = cfemu.run(scenario.replace(like), mode="inprocess", links=True)["rounds"][0]
    assert played["metrics"]["power_bits"]
    pd.testing.assert_frame_equal(forecast(scenario.replace(own)).links, pd.DataFrame(played["fronthaul_links"]))
