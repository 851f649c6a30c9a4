"""Paths on their way to the hosts, beside other keys, and what is refused."""

import asyncio
import json

import pytest

import cfemu
import cfemu_ap.app
from cfemu.deployment.server import listen
from cfemu.testing.serving import serving
from cfemu.testing.waiting import PATIENCE_S, wait_for
from cfemu_ap.host import ApHost
from cfemu_shared import limits
from cfemu_shared.http.settings import HostSettings
from cfemu_shared.protocol.ap import ApOpening
from tests.paths.support import ABSOLUTE, EVERY_LINK, link, random_paths
from tests.support import assert_same_rounds, local

PATHS = random_paths(ues=5, aps=4, antennas=2)
ONE = [[link([1e-3], [0])]]


@pytest.mark.parametrize(
    "sections",
    [
        {"radio": {"timing_error_samples": 0.5}},
        {"radio": ABSOLUTE | {"doppler_hz": 300}, "data": {"split": "local"}, "spectral_efficiency": {"draws": 16}},
        {
            "radio": ABSOLUTE,
            "data": {},
            "mobility": {"speed_mps": 0},
            "events": [{"round": 1, "set": {"radio.profile_energy": 0.9, "control.loss": 0.3}}],
        },
    ],
)
def test_hosts_give_the_numbers_of_one_process(run_over_http, sections):
    sections = {"rounds": 3, "network": {"paths": PATHS}, "scheduler": EVERY_LINK} | sections
    result = run_over_http(**sections)
    assert_same_rounds(result, local(**sections))
    assert_same_rounds(cfemu.run(json.loads(json.dumps(result)), mode="inprocess", links=True), result)


def test_a_host_may_have_no_path_at_all(run_over_http):
    sections = {"network": {"paths": [[link([1e-3], [0]), []]]}, "radio": ABSOLUTE, "data": {}}
    assert_same_rounds(run_over_http(**sections), local(**sections))


@pytest.mark.slow
@pytest.mark.cfemu(ap_hosts=1, ue_hosts=1, host_timeout_s=PATIENCE_S)
def test_an_ap_host_without_the_feature_is_left_out(cfemu_bench, monkeypatch):
    bench, (listener, url) = cfemu_bench, listen("127.0.0.1", 0)
    monkeypatch.setattr("cfemu_shared.http.hosting.PATHS_FEATURE", "another")
    with serving(cfemu_ap.app.create_app(HostSettings(token=bench.token, cpu=bench.url), url), listener):
        wait_for(lambda: url in [node["url"] for node in bench.cpu.nodes()], "the other host")
        result = bench.run({"network": {"paths": PATHS}, "scheduler": EVERY_LINK})
    assert result["ap_hosts"] == 1
    assert f"{url} cannot take part in a run with network.paths" in result["warnings"][0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"real": [[1.0, 0.0]]}, "an entry for each of 1 antennas"),
        ({"delay_samples": [2.5]}, "end within longest_channel"),
        ({"delay_samples": [1e90]}, "end within longest_channel"),
    ],
)
def test_a_host_refuses_paths_that_do_not_suit_the_opening(change, message):
    nodes, paths = {"first": 0, "count": 1}, {"ap": [0], "ue": [0], "delay_samples": [0.0]}
    opening = ApOpening.model_validate(
        {
            "epoch": 0,
            "nodes": nodes,
            "waveform": {"pilot": "shift", "subcarriers": 64, "cyclic_prefix": 16, "symbols": 1, "boost": False},
            "keep_grants": False,
            "seed": 1,
            **{section: {} for section in ("radio", "control", "timing")},
            "layout": dict.fromkeys(("ap_bits", "ue_bits", "offset_bits", "slot_bits", "taps_bits"), 1),
            "longest_channel": 4,
            "peers": [{"url": "http://127.0.0.1", "nodes": nodes}],
            "paths": paths | {"real": [[1.0]], "imag": [[0.0]]} | change,
        }
    )
    with pytest.raises(cfemu.InputError, match=message):
        asyncio.run(ApHost(connect=None).open("run", opening))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"network.paths": [[[]]]}, "network.paths: has no path"),
        ({"network.paths": [[[[0, 0, 0]]]]}, "network.paths: has no path"),
        ({"network.paths": [[[[0, 1e-3, 0]], [[0, 1e-3, 0, 1e-3, 0]]]]}, "paths have 3 or 5 numbers"),
        ({"network.paths": [[[[0, 1e-3, 0, 0]]]]}, "paths have 4 numbers"),
        ({"network.paths": [[[[-1, 1e-3, 0]]]]}, "delay of -1 s"),
        ({"network.paths": [[[[100, 1e-3, 0], [130, 1e-3, 0]]]]}, "Check that the delays are in seconds"),
        ({"network.paths": [ONE[0], ONE[0] * 2]}, "row 1 has 2 cells"),
        ({"network.ue_positions": [[0, 0], [1, 1]]}, "has 1 UEs, but network.ue_positions has 2"),
        ({"network.taps": [[3]]}, "network.taps: cannot be given together with network.paths"),
        ({"network.rx_power_dbm": [[-50]]}, "network.rx_power_dbm: cannot be given together with network.paths"),
        ({"radio.antennas": 4}, "radio.antennas: is 4, but network.paths have 1"),
        ({"radio.profile": "tdl-a"}, "radio.profile: must be left out"),
        ({"mobility.speed_mps": 1}, "network.paths cannot follow movement"),
        ({"events": [{"round": 0, "ue": 0, "position_m": [1, 1]}]}, "network.paths cannot follow movement"),
        (
            {"radio.powers": "absolute", "spectral_efficiency": {"processing": "mmse", "bound": "known-estimate"}},
            "network.paths, whose fading is not Gaussian",
        ),
    ],
)
def test_what_cannot_go_with_paths(changes, message):
    with pytest.raises(cfemu.InputError, match=message):
        cfemu.Scenario.load({"network": {"paths": ONE}}, changes)


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [("PATH_NUMBERS", 20, "at 2 antennas, and the limit is 4"), ("PATHS_OF_A_LINK", 3, "has 4 paths in one link")],
)
def test_too_many_paths_are_refused(monkeypatch, limit, value, message):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(cfemu.InputError, match=message):
        cfemu.Scenario(network={"paths": PATHS})


def test_paths_too_weak_for_a_float_are_no_links():
    assert local(network={"paths": [[link([1e-200], [0])]]}, scheduler=EVERY_LINK)["summary"]["links"] == 0
