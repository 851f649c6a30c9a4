"""Someone else's host in a run that signals powers: one that has that part, and one that lacks it."""

import sys
from pathlib import Path

import pytest

from cfemu.deployment.client import Json
from cfemu.testing.bench import Bench
from cfemu.testing.waiting import PATIENCE_S
from tests.faults.scenarios import WITH_DATA, assert_same_data
from tests.faults.test_foreign_data import host_in_this_process
from tests.toolkit.testing.hosts import EXAMPLE

pytestmark = pytest.mark.slow

PLAIN = WITH_DATA.replace({"rounds": 5, "spectral_efficiency": {"processing": "mr"}})
UPLINK = PLAIN.replace({"power.uplink": "max-min"})
DOWNLINK = PLAIN.replace({"power.downlink": "max-min"})


def naming(result: Json, url: str) -> list[str]:
    return [warning for warning in result["warnings"] if f" at {url} " in warning]


def assert_serves(result: Json, role: str, url: str) -> None:
    assert (result[f"{role}_hosts"], result["incidents"], naming(result, url)) == (2, [], [])
    assert_same_data(result)


def assert_left_out(result: Json, role: str, url: str) -> None:
    assert (result[f"{role}_hosts"], result["incidents"]) == (1, [])
    (warning,) = naming(result, url)
    assert f"the {role.upper()} host" in warning
    assert 'cannot take part in a run that signals powers: its heartbeat lacks the feature "power"' in warning
    assert result["summary"]["power_bits"] > 0
    assert_same_data(result)


@pytest.mark.cfemu(ap_hosts=2, ue_hosts=0, host_timeout_s=PATIENCE_S)
def test_the_example_gives_our_results_with_max_min(cfemu_bench: Bench) -> None:
    cfemu_bench.join([sys.executable, EXAMPLE])
    # The event opens the sessions anew, so the UEs go on from the powers in their opening.
    evolving = {"rounds": 8, "events": [{"round": 5, "set": {"control.loss": 0.5}}]}
    drops = {"mobility": None, "scheduler.update_every": 1, "scheduler.placement": "paper", "radio.doppler_hz": 0}
    drops |= {"control.signalling": "full", "control.rate_mbps": 1}
    for changes in (evolving, drops | {"data.split": "local", "power.bits": 4, "fronthaul.rate_mbps": 100}):
        result = cfemu_bench.run(UPLINK.replace(changes))
        assert (result["ue_hosts"], result["incidents"]) == (1, [])
        assert result["summary"]["power_bits"] > 0
        assert result["summary"]["stale_powers"] > 0
        assert_same_data(result)


@pytest.mark.cfemu(ap_hosts=1, ue_hosts=1, host_wait_s=0.5, host_timeout_s=PATIENCE_S)
def test_a_ue_host_without_the_part_serves_all_runs_that_tell_no_ue_a_power(cfemu_bench: Bench, tmp_path: Path) -> None:
    bench, program = cfemu_bench, tmp_path / "ue.py"
    program.write_text(EXAMPLE.read_text().replace('"data", "power",', '"data",').replace('"/powers"', "None"))
    url = bench.join([sys.executable, program])
    assert_serves(bench.run(PLAIN), "ue", url)
    assert_serves(downlink := bench.run(DOWNLINK), "ue", url)
    assert downlink["summary"]["power_bits"] > 0
    assert_left_out(bench.run(UPLINK), "ue", url)
    with bench.killed("ue"):
        alone = bench.run(UPLINK)
    assert (alone["status"], alone["cause"]) == ("failed", "hosts")
    assert f"{url} cannot take part in a run that signals powers" in alone["error"]


@pytest.mark.cfemu(ap_hosts=1, ue_hosts=1, host_timeout_s=PATIENCE_S)
def test_an_ap_host_without_the_part_serves_runs_that_signal_none(
    cfemu_bench: Bench, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setattr("cfemu_shared.http.hosting.POWER_FEATURE", "another")
    with host_in_this_process(cfemu_bench, "ap") as url:
        assert_serves(cfemu_bench.run(PLAIN.replace({"power.downlink": "equal"})), "ap", url)
        for scenario in (UPLINK, DOWNLINK):
            assert_left_out(cfemu_bench.run(scenario), "ap", url)
