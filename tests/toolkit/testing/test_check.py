"""`cfemu check` passes hosts that keep the protocol, and says what differs in those that do not."""

import socket
from collections.abc import Callable
from pathlib import Path
from typing import Literal

import httpx
import pytest

from cfemu.testing.check import check
from cfemu_shared.errors import HostError, InputError
from cfemu_shared.world.transport.retries import Delivery
from tests.api.threads import TOKEN
from tests.faults.programs import called
from tests.toolkit.testing.hosts import (
    Json,
    differences,
    example_ue,
    leave_out_downlink_rules,
    leave_out_power_rules,
    our_host,
)


@pytest.mark.parametrize("role", ["ap", "ue"])
def test_our_own_hosts_pass_and_are_left_without_sessions(role: Literal["ap", "ue"]) -> None:
    with our_host(role) as url:
        assert differences(role, url) == {}
        assert "cfemu_sessions 0.0" in httpx.get(f"{url}/metrics", trust_env=False, timeout=300).text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("right", "wrong", "rule", "said"),
    [
        ("np.exp(-2j", "np.exp(2j", "shifted pilots", "sample 0 of UE 11 in slot 0 must be"),
        ("(nu + size % 2)", "nu", "shifted pilots", "'subcarriers': 27"),
        ("[symbol[-prefix:], symbol]", "[symbol]", "shifted pilots", "must have 40 samples, not 32"),
        ('if waveform["boost"]', "if False", "comb pilots", "'boost': True"),
        ('"<II", len', '">II", len', "pool pilots", "an IQ frame of"),
        ("in sorted(held)", "in [min(held)]", "in one slot, equal pilots go out once and others add up", "UE 11"),
        ('row["seq"] >= self', "True or self", "a lower seq never undoes a higher", "lacks (ap 0, ue 10, offset 4,"),
        ("self.heard.clear()", "pass", "a new drop starts with no grants", "must not have (ap 0, ue 10,"),
        ('self.hear(opening["state"])', "pass", "a session resumes from a state", "lacks"),
        ('raise RefusedError(401, "wrong token")', "pass", "only the token opens the routes", "401, but got 204"),
        ("(KeyError, TypeError, ValueError)", "()", "a malformed message is refused", "no valid HTTP answer"),
    ],
)
def test_a_wrong_ue_fails(tmp_path: Path, right: str, wrong: str, rule: str, said: str) -> None:
    with example_ue(tmp_path, right, wrong) as url:
        assert said in differences("ue", url)[rule]


@pytest.fixture
def without_optional_rules(monkeypatch: pytest.MonkeyPatch) -> None:
    """They take most of the time."""
    monkeypatch.setattr("cfemu.testing.check.data.ap.RULES", {})
    leave_out_power_rules(monkeypatch)
    leave_out_downlink_rules(monkeypatch)


def reverse(table: Json) -> None:
    table.update({name: column[::-1] for name, column in table.items()})


def ignore_acknowledgements(body):
    body["tries"]["last"] = [int(attempt == 5) for attempt in body["tries"]["attempt"]]


def set_mse(value: Callable[[float], float]) -> Callable[[Json], object]:
    return lambda body: body["errors"].update(mse=list(map(value, body["errors"]["mse"])))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("route", "spoil", "rule", "said"),
    [
        ("/allocations", lambda body: body["tally"].update(acks=0), "delta signalling", "`tally` must be"),
        ("/allocations", lambda body: reverse(body["grants"]), "delta signalling", "`grants` must be sorted"),
        ("/allocations", lambda body: body.pop("latency_ns"), "delay and rate", "latency_ns: is required"),
        ("/allocations", ignore_acknowledgements, "a late acknowledgement stops the retries", "`tries` lacks"),
        ("/state", lambda body: body["queues"].update(busy_ns=[0, 0]), "a session resumes from a state", "round 1"),
        ("/training", set_mse(lambda mse: 2 * mse), "noise has its variance", "must be near σ²·G/N"),
        ("/training", set_mse(lambda mse: 1.01 * mse), "impulse responses, if given, bear out the errors", "must have"),
        ("/training", set_mse(lambda mse: mse + 1e-6), "comb pilots are separated", "UE 0 at AP 2 must be below"),
        ("/training", set_mse(lambda _: 0.0), "estimates come from the pilots that were sent", "an MSE near 1"),
    ],
)
@pytest.mark.usefixtures("without_optional_rules")
def test_a_wrong_ap_fails(route: str, spoil: Callable[[Json], object], rule: str, said: str) -> None:
    with our_host("ap", route, spoil) as url:
        assert said in differences("ap", url)[rule]


@pytest.mark.slow
@pytest.mark.usefixtures("without_optional_rules")
def test_an_ap_that_ignores_overtaking_retries_fails(monkeypatch):
    win = Delivery._win
    monkeypatch.setattr(Delivery, "_win", lambda self, made: self.earliest_ns is None and win(self, made))
    with our_host("ap") as url:
        found = differences("ap", url)
    assert list(found) == ["the first attempt to arrive delivers a message"]
    assert "the first to arrive must be delivered" in found["the first attempt to arrive delivers a message"]


@pytest.mark.slow
def test_the_command_says_what_differs_and_sets_the_exit_status(tmp_path: Path) -> None:
    with example_ue(tmp_path) as url:
        status, out, err = called("check", "ue", url, token=TOKEN)
        assert (status, err) == (0, "")
        assert out.endswith("The UE host keeps all 29 rules.\n")
        with pytest.raises(InputError, match="refuses the token"):
            check("ue", url, "another-token")
    with example_ue(tmp_path, "self.heard.clear()", "pass") as url:
        status, out, err = called("check", "ue", url, token=TOKEN)
    assert (status, err) == (1, "error: the UE host breaks 3 of 29 rules\n")
    assert "FAIL  a new drop starts with no grants\n      after the first message of a new drop" in out


def test_a_host_that_is_not_there_is_an_error() -> None:
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        with pytest.raises(HostError, match="no answer from"):
            check("ue", f"127.0.0.1:{unanswered.getsockname()[1]}", TOKEN)


@pytest.mark.parametrize("url", ["", "ftp://127.0.0.1", "http://127.0.0.1:port", "two words"])
def test_a_bad_url_is_refused(url: str) -> None:
    with pytest.raises(InputError, match="is not the URL of a host"):
        check("ue", url, TOKEN)
