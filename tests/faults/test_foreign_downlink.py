"""Someone else's host in a run with a downlink: one that has that part, one that lacks it, one that gets it wrong."""

import os
import sys

import numpy as np
import pytest

from cfemu.testing.bench import Bench
from cfemu.testing.waiting import PATIENCE_S
from cfemu_ap.host import ApHost
from cfemu_shared.errors import HostError
from cfemu_shared.protocol.downlink import ApPowers
from cfemu_ue.host import UeHost
from tests.data.support import first_round
from tests.faults.scenarios import BOTH_WAYS, LOCAL_DOWNLINK, assert_same_data
from tests.faults.test_foreign_data import assert_blamed_and_replaced
from tests.releases import test_old_client
from tests.toolkit.testing.hosts import EXAMPLE

BRIEF = BOTH_WAYS.replace({"rounds": 3})

earlier_release = test_old_client.source


@pytest.mark.slow
@pytest.mark.cfemu(ap_hosts=2, ue_hosts=0, host_timeout_s=PATIENCE_S)
def test_the_example_gives_our_downlink(cfemu_bench):
    cfemu_bench.join([sys.executable, EXAMPLE])
    local = LOCAL_DOWNLINK | {"events": [{"round": 1, "ue": 3, "state": "down"}]}
    for changes in ({}, local):
        result = cfemu_bench.run(BRIEF.replace(changes))
        assert (result["ue_hosts"], result["incidents"]) == (1, [])
        assert_same_data(result)


@pytest.mark.slow
@pytest.mark.cfemu(ap_hosts=1, ue_hosts=1, host_wait_s=0.5, host_timeout_s=PATIENCE_S)
def test_hosts_of_an_earlier_release_serve_the_uplink_and_are_named_in_a_downlink(
    cfemu_bench, earlier_release, monkeypatch
):
    bench = cfemu_bench
    with monkeypatch.context() as patch:
        patch.setenv("PYTHONPATH", os.pathsep.join(str(earlier_release / each) for each in test_old_client.FOLDERS))
        urls = [bench.join([sys.executable, "-m", "cfemu", "serve", role, "--port", "0"]) for role in ("ap", "ue")]
    why = 'cannot take part in a run with data in the downlink: its heartbeat lacks the feature "downlink"'

    # It has a phase error too, which is a key that they do not know.
    uplink = bench.run(BRIEF.replace({"data.direction": "uplink"}))
    assert (uplink["ap_hosts"], uplink["ue_hosts"], uplink["incidents"]) == (2, 2, [])
    assert why not in str(uplink["warnings"])
    assert_same_data(uplink)

    beside_ours = bench.run(BRIEF)
    assert (beside_ours["ap_hosts"], beside_ours["ue_hosts"], beside_ours["incidents"]) == (1, 1, [])
    assert [sum(f"at {url} {why}" in warning for warning in beside_ours["warnings"]) for url in urls] == [1, 1]
    assert_same_data(beside_ours)

    bench.service("ap").kill()
    alone = bench.run(BRIEF)
    assert (alone["status"], alone["cause"]) == ("failed", "hosts")
    assert f"at {urls[0]} {why}" in alone["error"]


def spoil(patch, role, field, change):
    """Hosts in this process answer `/downlink` with something else in this field."""
    host, method = {"ap": (ApHost, "transmit"), "ue": (UeHost, "receive")}[role]
    right = getattr(host, method)

    async def wrong(*arguments):
        answer = await right(*arguments)
        return answer.model_copy(update={field: change(getattr(answer, field))})

    patch.setattr(host, method, wrong)


def ending_in(value):
    return lambda content: content[: -value.nbytes] + value.tobytes()


WRONG_ANSWERS = {
    "sums too short": ("ap", "sums", lambda sums: sums[:-16], "samples of the wrong size"),
    "sums with NaN": ("ap", "sums", ending_in(np.float64("nan")), "with NaN"),
    # A UE host would have been blamed for what it makes of these.
    "sums too large": ("ap", "sums", ending_in(np.float64(-1e24)), "beyond ±1e+15"),
    "iq that was not asked for": ("ap", "iq", lambda _: bytes(8), "samples of the wrong size"),
    "foreign APs": ("ap", "powers", lambda rows: ApPowers(ap=rows.ap + 9, power=rows.power), "APs that had no packet"),
    "APs out of order": ("ap", "powers", lambda rows: rows[::-1], "out of order"),
    "soft symbols too long": ("ue", "soft", lambda soft: soft + bytes(8), "soft symbols of the wrong size"),
    "soft symbols with NaN": ("ue", "soft", ending_in(np.float32("nan")), "with NaN"),
    "infinite soft symbols": ("ue", "soft", ending_in(np.float32("-inf")), "with NaN"),
    "foreign UEs": ("ue", "ue", lambda ue: ue + 24, "other UEs than it was given"),
    "a UE twice": ("ue", "ue", lambda ue: np.full_like(ue, ue[0]), "out of order"),
}


@pytest.mark.parametrize("fault", WRONG_ANSWERS)
def test_a_wrong_answer_is_a_fault_of_its_host(monkeypatch, fault):
    role, field, change, said = WRONG_ANSWERS[fault]
    spoil(monkeypatch, role, field, change)
    with pytest.raises(HostError, match=f"the {role.upper()} host at") as raised:
        first_round({"data.direction": "downlink", "data.split": "local"})
    assert said in str(raised.value)


@pytest.fixture(scope="module")
def bench():
    with Bench(ap_hosts=1, ue_hosts=1, host_timeout_s=PATIENCE_S) as bench:
        yield bench


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["sums too large", "soft symbols with NaN"])
def test_a_host_with_wrong_answers_is_blamed_and_replaced(bench, monkeypatch, fault):
    role, field, change, said = WRONG_ANSWERS[fault]
    spoil(monkeypatch, role, field, change)
    assert_blamed_and_replaced(bench, role, LOCAL_DOWNLINK, said, monkeypatch.undo)
