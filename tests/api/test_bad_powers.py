"""Bad messages in the optional part for powers, and bad answers of UE hosts and AP hosts to good ones."""

import json
from collections.abc import Callable, Iterator

import httpx
import numpy as np
import pytest

import cfemu
from cfemu_ap.host import ApHost
from cfemu_shared.errors import HostError
from cfemu_shared.protocol.data import Uplink
from cfemu_shared.protocol.power import POWER_ADDRESS, PowerCommands
from cfemu_ue.node import UserEquipments
from tests.api.messages import (
    COMMANDS,
    DATA,
    DATA_OPENING,
    DATA_TRAINING,
    FORMAT,
    POWERS,
    STEP,
    STEPS,
    UE_OPENING,
    Json,
)
from tests.api.sealed import sealed_sessions

Hosts = dict[str, httpx.Client]

NAN = float("nan")
ALLOCATIONS = STEPS["allocations"] | {"powers": POWERS}


@pytest.fixture(scope="module")
def sealed() -> Iterator[Hosts]:
    with sealed_sessions() as clients:
        yield clients


@pytest.fixture
def hosts(sealed: Hosts) -> Hosts:
    for role, opening in (("ue", UE_OPENING), ("ap", DATA_OPENING)):
        sealed[role].delete("/r").raise_for_status()
        sealed[role].put("/r", json=opening).raise_for_status()
    return sealed


def assert_refused(answer: httpx.Response, said: str) -> None:
    assert answer.status_code == 422
    assert said in answer.json()["error"]


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"uplink": [NAN] * 3}, "powers.uplink[0]"),
        ({"uplink": [1.01] * 3}, "powers.uplink[0]"),
        ({"downlink": [-0.5] * 3}, "or else -1"),
        ({"tells": [2] * 3}, "tells must be 0 or 1"),
        ({"bits": [0] * 3}, "bits from 1 to 32"),
        ({"bits": [33] * 3}, "bits from 1 to 32"),
        ({"bits": [6]}, "equally long"),
        ({"ue": [1, 1, 2]}, "only one row"),
        ({"ue": [0, 3, 2]}, "needs one in links"),
        ({"ap": [0, 0, 2]}, "needs one in links"),
        ({"seq": [0, 1, 0]}, "needs one in links"),
        ({"ue": [0, 1, 2 + POWER_ADDRESS]}, "powers.ue: must be below 4"),
    ],
)
def test_bad_powers_get_422_and_the_round_can_still_be_played(hosts: Hosts, change: Json, said: str) -> None:
    message = json.dumps(ALLOCATIONS | {"powers": POWERS | change})
    assert_refused(hosts["ap"].post("/r/allocations", content=message), said)
    assert hosts["ap"].post("/r/allocations", json=ALLOCATIONS).json()["ue_powers"]["share"] == POWERS["uplink"]


def test_the_command_of_a_muted_ap_does_not_arrive_with_that_of_another(hosts: Hosts) -> None:
    twice = {"ue": [0, 1, 1]}
    message = ALLOCATIONS | {"links": ALLOCATIONS["links"] | twice, "powers": POWERS | twice, "muted": [1]}
    held = hosts["ap"].post("/r/allocations", json=message).json()["ue_powers"]
    assert held == {"ap": [0, 0], "ue": [0, 1], "seq": [0, 0], "share": [0.5, 0.25]}


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"share": [NAN] * 3}, "commands.share[0]"),
        ({"share": [0.5, -0.1, 0.5]}, "commands.share[1]"),
        ({"ue": [0, 1, 2 + POWER_ADDRESS]}, "is not on this host"),
        ({name: [] for name in COMMANDS}, "needs a row"),
    ],
)
def test_bad_commands_get_422_and_none_of_them_is_taken(hosts: Hosts, change: Json, said: str) -> None:
    message = json.dumps(STEP | {"round": 1, "commands": COMMANDS | {"seq": [1] * 3} | change})
    assert_refused(hosts["ue"].post("/r/powers", content=message), said)
    assert hosts["ue"].post("/r/powers", json=STEPS["powers"] | {"round": 1}).json()["seq"] == [0] * 3


@pytest.mark.parametrize(
    ("table", "change", "said"),
    [
        ("powers", {"ue": [0, 3, 2]}, "of a link in allocation"),
        ("powers", {"ue": [1, 1, 2], "seq": [0, 1, 0]}, "each link only once"),
        ("powers_told", {"ue": [1, 1, 2]}, "each link only once"),
        ("powers_under_way", {"seq": [0, 1, 0]}, "needs a row in powers_under_way"),
        ("powers_under_way", {"ap": [0, 1, 1]}, "needs a row in powers_under_way"),
    ],
)
def test_a_state_whose_powers_do_not_fit_gets_422(hosts: Hosts, table: str, change: Json, said: str) -> None:
    opening = DATA_OPENING | {"epoch": 1, "control": {"delay_ms": 200}}
    for role, its_opening in (("ue", UE_OPENING | {"epoch": 1}), ("ap", opening)):
        hosts[role].put("/r", json=its_opening).raise_for_status()
    hosts["ap"].post("/r/allocations", json=ALLOCATIONS | {"epoch": 1}).raise_for_status()
    state, opening = hosts["ap"].get("/r/state").json(), opening | {"epoch": 2}
    assert_refused(hosts["ap"].put("/r", json=opening | {"state": state | {table: state[table] | change}}), said)
    hosts["ap"].put("/r", json=opening | {"state": state}).raise_for_status()


@pytest.mark.parametrize("quantiser", ["none", "uniform", "bfp"])
@pytest.mark.parametrize("share", [0.0, 5e-324, 1e-80])
def test_the_least_powers_give_packets_without_nan(hosts: Hosts, quantiser: str, share: float) -> None:
    powers = POWERS | {"uplink": [share] * 3}
    hosts["ap"].post("/r/allocations", json=ALLOCATIONS | {"powers": powers}).raise_for_status()
    hosts["ap"].post("/r/training", json=DATA_TRAINING).raise_for_status()
    phase = DATA["ap"] | {"format": FORMAT | {"quantiser": quantiser}, "powers": [share] * 4}
    assert_refused(hosts["ap"].post("/r/data", json=phase | {"powers": [share] * 3}), "one entry for each of 4 UEs")
    data = Uplink.from_bytes(hosts["ap"].post("/r/data", json=phase).raise_for_status().content).data
    # A row of any quantiser begins with a float32. There are three streams of two symbols.
    assert np.all(np.abs(np.frombuffer(data, "u1").reshape(6, -1)[:, :4].copy().view("<f4")) < 1e-30)


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda held: held[1:], "not one row for each UE"),
        (lambda held: PowerCommands.concat([held, held]), "not one row for each UE"),
        (lambda held: held.of(held, seq=0), "older than the command"),
        (lambda held: held.of(held, seq=2), "of a later round"),
    ],
)
def test_wrong_powers_are_blamed_on_the_ue_host(
    hosts: Hosts, monkeypatch: pytest.MonkeyPatch, spoil: Callable[[PowerCommands], PowerCommands], said: str
) -> None:
    powers, later = UserEquipments.powers, {"seq": [1] * 3}
    monkeypatch.setattr(UserEquipments, "powers", lambda ues, batch: spoil(powers(ues, batch)))
    arrivals = {"ap": [0, 1], "seq": [1, 1], "time_ns": [10**8] * 2}
    message = {"round": 1, "arrivals": arrivals, "links": ALLOCATIONS["links"] | later, "powers": POWERS | later}
    refused = hosts["ap"].post("/r/allocations", json=ALLOCATIONS | message)
    assert (refused.status_code, refused.json()["host"]) == (424, "http://ue")
    assert said in refused.json()["error"]


@pytest.mark.parametrize(
    ("field", "spoil", "said"),
    [
        ("allocation", lambda rows: rows[1:], "not in its allocation"),
        ("powers", lambda rows: rows[::-1], "out of order"),
        ("ue_powers", lambda rows: rows.of(rows, ue=rows.ue + POWER_ADDRESS), "unknown UEs"),
        ("ue_powers", lambda rows: rows.of(rows, seq=1), "later round"),
        ("tries", lambda rows: rows.of(rows, ue=rows.ue % POWER_ADDRESS), "with tries"),
        ("tries", lambda rows: rows.of(rows, kind=1), "with tries"),
        ("tries", lambda rows: rows.of(rows, kind=np.where(rows.kind == 1, 4, rows.kind)), "with tries"),
        ("tries", lambda rows: rows.of(rows, fate=5), "with tries"),
        ("tries", lambda rows: rows.of(rows, ap=4), "with tries"),
    ],
)
def test_the_cpu_blames_a_wrong_answer_on_its_ap_host(monkeypatch, field, spoil, said):
    allocate = ApHost.allocate

    async def spoiled(host, run, allocations):
        views = await allocate(host, run, allocations.model_copy(update={"trace": True}))
        return views.model_copy(update={field: spoil(getattr(views, field))})

    monkeypatch.setattr(ApHost, "allocate", spoiled)
    changes = {"rounds": 1, "network": {"aps": 4, "ues": 3}, "power.uplink": "fractional"}
    with pytest.raises(HostError, match=f"the AP host at .* answered .*{said}"):
        cfemu.run(cfemu.Scenario.load("book", changes), mode="inprocess")
