"""Blocks and widths on AP hosts: what these are sent, what they must have, and whose fault a failure is."""

import json
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import cfemu
from cfemu.testing.bench import Bench
from cfemu.testing.waiting import PATIENCE_S
from cfemu_ap.host import ApHost
from cfemu_cpu.registry import RegisteredHost
from cfemu_cpu.runs.features import Needs
from cfemu_shared.errors import HostError
from cfemu_shared.phy.own_payload import OwnQuantised
from cfemu_shared.scenario import Event
from cfemu_shared.scenario.names import installed_names
from cfemu_shared.scenario.script import Script
from tests.api.messages import DATA, DATA_TRAINING, FORMAT
from tests.api.sealed import sealed_sessions
from tests.api.test_bad_data import assert_refused, open_run
from tests.blocks.quantisers import by_strength, central
from tests.data.support import first_round, scenario
from tests.support import assert_same_rounds

ENTRY_POINTS = """
[cfemu.quantisers]
by-strength = lab_blocks:by_strength
buggy = lab_blocks:buggy
nan = lab_blocks:not_a_number
[cfemu.combiners]
lab-mmse = lab_blocks:central
[cfemu.estimators]
lab-ls = cfemu_shared.chain.estimators:ls_estimator
"""
LOCAL = {"data.split": "local"}
AT_THE_CPU = {"data.processing": "lab-mmse", "data.estimator": "lab-ls"}
AT_THE_APS = LOCAL | AT_THE_CPU | {"data.processing_at": "ap"}
WIDTHS = {"data.quantiser": "uniform", "data.bits": [2, 3, 4, 5, 6, 7]}
OLD_FEATURES = ["data", "live", "paths"]


@pytest.fixture(scope="module", autouse=True)
def package(tmp_path_factory):
    """Installed here, and for the services that this module starts."""
    folder = tmp_path_factory.mktemp("lab")
    shutil.copy(Path(__file__).with_name("quantisers.py"), folder / "lab_blocks.py")
    (info := folder / "lab_blocks-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab_blocks\nVersion: 1\n")
    (info / "entry_points.txt").write_text(ENTRY_POINTS)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
        patch.syspath_prepend(folder)
        installed_names.cache_clear()
        yield folder
    installed_names.cache_clear()


@pytest.fixture(scope="module")
def bench(package):
    with Bench(ap_hosts=2, ue_hosts=1, host_wait_s=0.5, host_timeout_s=PATIENCE_S) as started:
        yield started


def host(features, blocks=()):
    return RegisteredHost(id="lab-1", kind="ap", url="http://127.0.0.1:9", features=features, blocks=list(blocks))


def sent_to_the_host(monkeypatch, *changes):
    sent, carry = [], ApHost.carry
    monkeypatch.setattr(ApHost, "carry", lambda own, run, phase: sent.append(phase) or carry(own, run, phase))
    first_round(*changes)
    return json.loads(sent[0].model_dump_json())


@pytest.mark.parametrize(
    "changes",
    [
        {},
        LOCAL,
        AT_THE_CPU | {"options.spread": 2},
        WIDTHS | {"data.bits": [4] * 6},
        WIDTHS | {"data.quantiser": "none"},
    ],
)
def test_an_older_host_gets_what_it_always_got_and_will_do(monkeypatch, changes):
    message = sent_to_the_host(monkeypatch, changes)
    assert set(message) == {"epoch", "round", "format", "channels", "bearings", "windows", "senders"}
    assert set(message["format"]) == set(FORMAT)
    assert message["format"]["processing"] in ("p-mmse", "lp-mmse")
    assert not Needs.of_run(Script(scenario(changes))).missed_by(host(OLD_FEATURES))


@pytest.mark.parametrize(
    ("start", "values", "said"),
    [
        ({}, WIDTHS, 'with a width for each AP in data.bits: its heartbeat lacks the feature "widths"'),
        (LOCAL, {"data.estimator": "ls"}, "the estimator 'ls': its heartbeat lacks the feature \"blocks\""),
        ({"data.estimator": "lab-ls"}, LOCAL, "the estimator 'lab-ls': its heartbeat lacks the feature \"blocks\""),
    ],
)
def test_an_older_host_is_named_whether_the_scenario_an_event_or_a_change_needs_more(start, values, said):
    event = {"round": 1, "set": values}
    for needs in (
        Needs.of_run(Script(scenario(start, values))),
        Needs.of_run(Script(scenario(start, {"rounds": 2, "events": [event]}))),
        Needs.of_change(Script(scenario(start, {"rounds": 2})).prepare(Event(**event))),
    ):
        (text,) = needs.missed_by(host(OLD_FEATURES))
        assert text.startswith("the AP host lab-1 at")
        assert text.endswith(said)


def test_a_host_is_asked_for_each_block_of_the_aps():
    needs = Needs.of_run(Script(scenario(AT_THE_APS, {"data.quantiser": "by-strength"})))
    blocks = ["combiner:lab-mmse", "estimator:lab-ls", "quantiser:by-strength"]
    assert not needs.missed_by(host(["data", "blocks"], blocks))
    for block in blocks:
        (text,) = needs.missed_by(host(["data", "blocks"], set(blocks) - {block}))
        assert text.endswith("use the {} {!r}: it is not installed there".format(*block.split(":")))


def test_a_host_refuses_unknown_blocks_and_wrong_widths_and_imports_nothing(tmp_path, monkeypatch):
    (tmp_path / "uninstalled.py").write_text("def block(samples, bits): return samples, 0")
    monkeypatch.syspath_prepend(tmp_path)
    with sealed_sessions() as hosts:
        open_run(hosts)
        hosts["ap"].post("/r/training", json=DATA_TRAINING).raise_for_status()
        for field in ("processing", "estimator", "quantiser"):
            for name in ("nonesuch", "uninstalled:block", f"{tmp_path}/uninstalled.py:block"):
                answer = hosts["ap"].post("/r/data", json=DATA["ap"] | {"format": FORMAT | {field: name}})
                assert_refused(answer, 422, f"format.{field}: the ")
        for aps, bits in (([0], [4]), ([1, 0], [4, 4]), ([0, 1], [4, 0]), ([0, 1], [4, 17])):
            change = {"format": FORMAT | {"quantiser": "bfp"}, "widths": {"ap": aps, "bits": bits}}
            assert_refused(hosts["ap"].post("/r/data", json=DATA["ap"] | change), 422, "widths: needs a row for each")
    assert "uninstalled" not in sys.modules


@pytest.mark.parametrize(
    ("start", "value"), [(0, np.int64(-1)), (0, np.int64(2**40)), (8, -1.0), (8, np.inf), (16, np.nan)]
)
def test_a_row_that_no_quantiser_gives_is_a_fault_of_its_host(monkeypatch, start, value):
    to_bytes = OwnQuantised.to_bytes

    def spoilt(*arguments):
        rows = to_bytes(*arguments)
        return rows[:start] + np.array(value).tobytes() + rows[start + 8 :]

    monkeypatch.setattr(OwnQuantised, "to_bytes", spoilt)
    with pytest.raises(HostError, match="answered with packets"):
        first_round({"data.quantiser": "by-strength"})


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{"data.split": 8}, {"data.split": 7.2} | AT_THE_CPU, {}, AT_THE_APS])
def test_installed_blocks_give_the_numbers_of_the_functions(bench, changes):
    common = WIDTHS | changes | {"radio.antennas": 2, "rounds": 2, "options.spread": 2, "fronthaul.rate_mbps": 150}
    result = bench.run(scenario(common, {"data.quantiser": "by-strength"}))
    functions = {"data.quantiser": by_strength} | ({"data.processing": central} if "data.processing" in changes else {})
    assert result["ap_hosts"] == 2
    assert 0 < result["summary"]["packets_late"] < 72
    assert_same_rounds(result, cfemu.run(scenario(common, functions), mode="inprocess", links=True))


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{"data.split": 7.2} | AT_THE_CPU, AT_THE_APS], ids=["central", "local"])
@pytest.mark.parametrize("direction", ["downlink", "both"])
def test_installed_blocks_give_the_downlink_of_the_functions(bench, changes, direction):
    common = WIDTHS | changes | {"radio.antennas": 2, "rounds": 2, "options.spread": 2, "data.direction": direction}
    result = bench.run(scenario(common, {"data.quantiser": "by-strength"}))
    functions = {"data.quantiser": by_strength, "data.processing": central}
    assert (result["ap_hosts"], result["summary"]["downlink_throughput_mbps"] > 0) == (2, True)
    assert_same_rounds(result, cfemu.run(scenario(common, functions), mode="inprocess", links=True))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "said"), [("buggy", ["lab_blocks.py", "bits // 0", "ZeroDivisionError"]), ("nan", ["'nan' returned NaN"])]
)
def test_a_block_that_fails_on_a_host_is_bad_input(bench, name, said):
    result = bench.run(scenario({"data.quantiser": name}))
    assert (result["status"], result["cause"], result["incidents"]) == ("failed", "input", [])
    assert result["error"].startswith("data.quantiser: on the AP host at http://127.0.0.1:")
    assert all(part in result["error"] for part in said)


@pytest.mark.slow
def test_a_host_without_the_package_is_named_and_serves_the_blocks_of_the_cpu(monkeypatch):
    with Bench(ap_hosts=1, ue_hosts=1, host_wait_s=0.5, host_timeout_s=PATIENCE_S) as bench:
        monkeypatch.delenv("PYTHONPATH")
        url = bench.join([sys.executable, "-m", "cfemu", "serve", "ap", "--port", "0"])
        own = scenario({"data.quantiser": "by-strength"})
        named = f"at {url} cannot take part in a run whose APs use the quantiser 'by-strength'"
        beside = bench.run(own)
        assert (beside["status"], beside["ap_hosts"]) == ("complete", 1)
        assert any(named in warning for warning in beside["warnings"])

        central_run = bench.start(scenario({"data.estimator": "lab-ls", "rounds": 2}), paused=True)
        bench.step(central_run)
        with pytest.raises(cfemu.InputError, match="use the estimator 'lab-ls': it is not installed there"):
            bench.change(central_run, {"set": LOCAL})
        bench.resume(central_run)
        assert bench.result(central_run)["ap_hosts"] == 2

        bench.service("ap").kill()
        alone = bench.run(own)
    assert (alone["status"], alone["cause"]) == ("failed", "hosts")
    assert named in alone["error"]


@pytest.mark.slow
def test_a_host_does_not_run_the_old_code_of_an_edited_block(package):
    own = scenario({"data.quantiser": "by-strength"})
    with Bench(ap_hosts=1, ue_hosts=1, host_timeout_s=PATIENCE_S) as bench:
        assert bench.run(own)["status"] == "complete"
        (package / "lab_blocks.py").touch()
        result = bench.run(own)
    assert (result["status"], result["cause"]) == ("failed", "input")
    assert "'by-strength' has changed on disk since this host loaded it: restart the host" in result["error"]
