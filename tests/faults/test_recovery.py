"""A run that loses a service in mid-round ends with the results of an undisturbed one."""

import asyncio
import threading
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager

import pytest
from fastapi import Request, Response

from cfemu import Scenario
from cfemu.deployment.client import Json
from cfemu.deployment.server import listen
from cfemu.testing.bench import Bench, Role
from cfemu.testing.serving import serving
from cfemu.testing.waiting import PATIENCE_S, wait_for
from shared.http.settings import HostSettings
from tests.faults.scenarios import STATEFUL, assert_undisturbed
from ue_agent.app import create_app

# The fault comes three rounds after a checkpoint, so state is restored and rounds are played again.
CHECKPOINT_EVERY, FAULT_ROUND = 4, 11


class Gate:
    """Holds back a UE host's pilots of one round, so that a fault lands there on a machine of any speed."""

    def __init__(self) -> None:
        self._round: int | None = None
        self._reached = threading.Event()

    async def __call__(self, request: Request, answer: Callable[[Request], Awaitable[Response]]) -> Response:
        if request.url.path.endswith("/pilots"):
            round_index = (await request.json())["round"]
            while round_index == self._round:
                self._reached.set()
                await asyncio.sleep(0.01)
        return await answer(request)

    def start(self, bench: Bench, scenario: Scenario, round_index: int) -> str:
        """Starts a run, and returns once it is held."""
        self._reached.clear()
        self._round = round_index
        run_id = bench.start(scenario)
        assert self._reached.wait(PATIENCE_S)
        return run_id

    def open(self) -> None:
        self._round = None


@contextmanager
def gated_host(bench: Bench) -> Iterator[Gate]:
    gate, (listener, url) = Gate(), listen("127.0.0.1", 0)
    app = create_app(HostSettings(token=bench.token, cpu=bench.url), url)
    app.middleware("http")(gate)
    with serving(app, listener):
        wait_for(lambda: url in [node["url"] for node in bench.cpu.nodes()], "the gated host")
        yield gate


@pytest.fixture(scope="module")
def bench() -> Iterator[Bench]:
    with Bench(ap_hosts=2, ue_hosts=1, checkpoint_every=CHECKPOINT_EVERY) as bench:
        yield bench


@pytest.fixture(scope="module")
def gate(bench: Bench) -> Iterator[Gate]:
    with gated_host(bench) as gate:
        yield gate


def assert_recovered(result: Json, *urls: str) -> None:
    assert (result["status"], result["rounds_done"]) == ("complete", STATEFUL.rounds)
    assert set(urls) <= {incident["url"] for incident in result["incidents"]}
    assert_undisturbed(result)


@pytest.mark.parametrize("role", ["ap", "ue"])
@pytest.mark.parametrize("fault", ["killed", "frozen"])
def test_a_lost_host_changes_no_result_and_rejoins(bench: Bench, gate: Gate, fault: str, role: Role) -> None:
    run_id = gate.start(bench, STATEFUL, FAULT_ROUND)
    with getattr(bench, fault)(role) as url:
        gate.open()
        result = bench.result(run_id)
    assert_recovered(result, url)
    assert result[f"{role}_hosts"] == 1
    assert max(incident["round"] for incident in result["incidents"]) >= FAULT_ROUND
    assert url in [node["url"] for node in bench.cpu.nodes()]


def test_two_hosts_lost_before_the_first_checkpoint(bench: Bench, gate: Gate) -> None:
    run_id = gate.start(bench, STATEFUL, CHECKPOINT_EVERY - 2)
    with bench.killed("ap", 1) as ap_url, bench.frozen("ue"):
        gate.open()
        assert_recovered(bench.result(run_id), ap_url)


def test_independent_drops_go_on_with_a_host_that_restarted_at_the_same_url(bench: Bench, gate: Gate) -> None:
    run_id = gate.start(bench, STATEFUL.replace({"mobility": None, "scheduler.update_every": 1}), FAULT_ROUND)
    with bench.killed("ap") as url:
        pass
    gate.open()
    assert_recovered(bench.result(run_id), url)


def test_accepted_runs_go_on_after_the_cpu_is_killed(bench: Bench, gate: Gate) -> None:
    earlier = bench.run(STATEFUL.replace({"rounds": 2}))
    playing = gate.start(bench, STATEFUL, FAULT_ROUND)
    just_accepted = bench.start(STATEFUL.replace({"seed": 8}))
    with bench.killed("cpu"):
        gate.open()
    for run_id in (playing, just_accepted):
        result = bench.result(run_id)
        assert_recovered(result)
        assert "cpu" in [incident["host"] for incident in result["incidents"]]
    assert bench.result(earlier["id"]) == earlier
