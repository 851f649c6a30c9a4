"""Someone else's host in a run with data: one that lacks that part, and one that gets it wrong."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import cfemu_ap.app
import cfemu_ue.app
from cfemu.deployment.server import listen
from cfemu.testing.bench import Bench
from cfemu.testing.serving import serving
from cfemu.testing.waiting import PATIENCE_S, wait_for
from cfemu_shared.http.settings import HostSettings
from cfemu_shared.protocol.data import DataRequest, Uplink
from cfemu_ue.node import UserEquipments
from cfemu_ue.transmission import Transmission
from tests.faults.scenarios import STATEFUL, WITH_DATA, assert_same_data, assert_undisturbed
from tests.toolkit.testing.hosts import EXAMPLE

pytestmark = pytest.mark.slow

BRIEF = WITH_DATA.replace({"rounds": 3})


@pytest.mark.cfemu(ap_hosts=1, ue_hosts=1, host_wait_s=0.5, host_timeout_s=PATIENCE_S)
def test_a_host_without_the_part_serves_other_runs_and_is_named(cfemu_bench: Bench, tmp_path: Path) -> None:
    bench, program = cfemu_bench, tmp_path / "ue.py"
    program.write_text(EXAMPLE.read_text().replace(', "features": FEATURES', "").replace('"/data"', "None"))
    url = bench.join([sys.executable, program])
    (name,) = (node["id"] for node in bench.cpu.nodes() if node["url"] == url)
    named = f"the UE host {name} at {url} cannot take part in a run with [data]"

    without_data = bench.run(STATEFUL.replace({"rounds": 3}))
    assert without_data["ue_hosts"] == 2
    assert name not in str(without_data["warnings"])
    assert_undisturbed(without_data)

    beside_ours = bench.run(BRIEF)
    assert (beside_ours["ue_hosts"], beside_ours["incidents"]) == (1, [])
    assert sum(named in warning for warning in beside_ours["warnings"]) == 1
    assert_same_data(beside_ours)

    with bench.killed("ue"):
        alone = bench.run(BRIEF)
    assert (alone["status"], alone["cause"]) == ("failed", "hosts")
    assert named in alone["error"]


@pytest.fixture(scope="module")
def bench() -> Iterator[Bench]:
    with Bench(ap_hosts=1, ue_hosts=1, host_timeout_s=PATIENCE_S) as bench:
        yield bench


@contextmanager
def host_in_this_process(bench: Bench, role: str) -> Iterator[str]:
    """Of the bench's hosts, only this one feels what a test patches."""
    listener, url = listen("127.0.0.1", 0)
    app = (cfemu_ap if role == "ap" else cfemu_ue).app.create_app(HostSettings(token=bench.token, cpu=bench.url), url)
    with serving(app, listener):
        wait_for(lambda: url in [node["url"] for node in bench.cpu.nodes()], "the host")
        yield url


def assert_blamed_and_replaced(
    bench: Bench, role: str, changes: dict[str, object], said: str, undo: Callable[[], None]
) -> None:
    with host_in_this_process(bench, role) as url:
        result = bench.run(BRIEF.replace(changes))
    undo()
    # The host may register again, and be blamed again, or be missed later on.
    reasons = [incident["reason"] for incident in result["incidents"] if incident["url"] == url]
    assert said in reasons[0]
    assert not {bench.service("ap").url, bench.service("ue").url} & {i["url"] for i in result["incidents"]}
    assert_same_data(result)


def all_set_to(value: float) -> Callable[[bytes], bytes]:
    return lambda part: np.full(len(part) // 4, value, "<f4").tobytes() + part[len(part) // 4 * 4 :]


@pytest.mark.parametrize(
    ("split", "quantiser", "part", "spoil"),
    [
        ("8", "none", "data", lambda part: part[:-8]),
        ("7.2", "bfp", "training", lambda part: part + part),
        ("local", "bfp", "training", lambda part: b"12345678"),
        ("taps", "none", "training", all_set_to(np.nan)),
        ("local", "uniform", "data", all_set_to(np.inf)),
    ],
)
def test_wrong_packets_are_blamed_on_their_ap_host(
    bench: Bench,
    monkeypatch: pytest.MonkeyPatch,
    split: str,
    quantiser: str,
    part: str,
    spoil: Callable[[bytes], bytes],
) -> None:
    to_bytes = Uplink.to_bytes
    monkeypatch.setattr(Uplink, "to_bytes", lambda own: to_bytes(replace(own, **{part: spoil(getattr(own, part))})))
    changes = {"data.split": split, "data.quantiser": quantiser}
    assert_blamed_and_replaced(bench, "ap", changes, "answered with packets", monkeypatch.undo)


@pytest.mark.parametrize(
    ("field", "spoil", "said"),
    [("samples", lambda samples: samples * np.float32(1e37), "beyond ±10,000"), ("ue", lambda ue: ue + 24, "own UEs")],
)
def test_wrong_data_are_blamed_on_their_ue_host_and_not_on_the_ap_host(
    bench: Bench, monkeypatch: pytest.MonkeyPatch, field: str, spoil: Callable[[np.ndarray], np.ndarray], said: str
) -> None:
    data = UserEquipments.data

    def spoiled(ues: UserEquipments, request: DataRequest) -> Transmission:
        sent = data(ues, request).whole()
        sent = replace(sent, **{field: spoil(getattr(sent, field))})
        return Transmission(sent.slot, sent.ue, sent.samples.shape[1], sent.samples.__getitem__)

    monkeypatch.setattr(UserEquipments, "data", spoiled)
    assert_blamed_and_replaced(bench, "ue", {}, said, monkeypatch.undo)
