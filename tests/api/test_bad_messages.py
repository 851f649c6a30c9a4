"""NaN, wrong shapes and cut-off IQ, sent to open sessions."""

import json
from collections.abc import Iterator

import httpx
import pytest

from cfemu_shared import limits
from cfemu_shared.protocol.ap import Report
from cfemu_ue.transmission import Transmission
from tests.api.messages import AP_OPENING, BEARINGS, LINKS, STEPS, UE_OPENING, Json, frame
from tests.api.sealed import sealed_sessions

NAN, INFINITY = float("nan"), float("inf")
CHANNELS = STEPS["training"]["channels"]


@pytest.fixture(scope="module")
def hosts() -> Iterator[dict[str, httpx.Client]]:
    with sealed_sessions() as clients:
        yield clients


@pytest.fixture(autouse=True)
def session(hosts: dict[str, httpx.Client]) -> None:
    """The run "r", with its allocations signalled."""
    for role, opening in (("ue", UE_OPENING), ("ap", AP_OPENING)):
        hosts[role].delete("/r").raise_for_status()
        hosts[role].put("/r", json=opening).raise_for_status()
    hosts["ap"].post("/r/allocations", json=STEPS["allocations"]).raise_for_status()


@pytest.mark.parametrize(
    ("role", "route", "change", "said"),
    [
        ("ap", "training", {"channels": CHANNELS | {"gain": [1.0, NAN, 1.0]}}, "channels.gain[1]"),
        ("ap", "training", {"channels": CHANNELS | {"gain": [INFINITY] * 3}}, "channels.gain[0]"),
        ("ap", "training", {"channels": CHANNELS | {"gain": [0.0] * 3}}, "a gain above 0"),
        ("ap", "training", {"channels": CHANNELS | {"gain": [5e-324] * 3}}, "at least 1e-200"),
        ("ap", "training", {"channels": CHANNELS | {"gain": [1.0]}}, "equally long"),
        ("ap", "training", {"channels": CHANNELS | {"ue": [3, 1, 2]}}, "needs a channel"),
        ("ap", "training", {"bearings": BEARINGS | {"azimuth_rad": [0, NAN, 0]}}, "bearings.azimuth_rad[1]"),
        ("ap", "training", {"bearings": BEARINGS | {"ue": [3, 1, 2]}}, "a row for every channel"),
        ("ap", "training", {"down": [[0]]}, "down[0]"),
        ("ap", "allocations", {"round": 1}, "must lie within the round"),
        ("ap", "allocations", {"round": NAN}, "round"),
        ("ap", "allocations", {"links": [LINKS]}, "links"),
        ("ue", "signals", {"messages": LINKS | {"offset": [0, NAN, 0]}}, "messages.offset[1]"),
        ("ue", "signals", {"messages": LINKS | {"offset": [0, 2**70, 0]}}, "messages.offset[1]"),
        ("ue", "signals", {"messages": LINKS | {"slot": []}}, "equally long"),
        ("ue", "signals", {"messages": LINKS | {"ue": [0, 1, 4]}}, "UE 4 is not on this host"),
        ("ue", "pilots", {"slots": 0}, "slots"),
    ],
)
def test_a_bad_message_gets_422_and_the_session_goes_on(
    hosts: dict[str, httpx.Client], role: str, route: str, change: Json, said: str
) -> None:
    refused = hosts[role].post(f"/r/{route}", content=json.dumps(STEPS[route] | change))
    assert refused.status_code == 422
    assert said in refused.json()["error"]
    assert max(hosts["ap"].post("/r/training", json=STEPS["training"]).json()["errors"]["mse"]) < 0.1


@pytest.mark.parametrize(
    ("answer", "said"),
    [
        (b"", "has 0 bytes"),
        (frame(1, 20, 0, 0, samples=20)[:-1], "has 176 bytes, not 175"),
        (frame(1, 20, 0, 0, samples=21), "has 176 bytes, not 184"),
        (frame(2**32 - 1, 2**32 - 1, samples=0), "not 8"),
        (frame(1, 20, 0, 0, samples=20, value=NAN), "NaN"),
        (frame(1, 19, 0, 0, samples=19), "pilots of 19 samples, not of 20"),
        (frame(1, 20, 0, 9, samples=20), "other UEs or slots"),
        (frame(1, 20, 2**32 - 1, 0, samples=20), "other UEs or slots"),
    ],
    ids=lambda value: value if isinstance(value, str) else len(value),
)
def test_a_bad_iq_frame_is_blamed_on_the_ue_host(
    hosts: dict[str, httpx.Client], monkeypatch: pytest.MonkeyPatch, answer: bytes, said: str
) -> None:
    monkeypatch.setattr(Transmission, "frame", lambda _: [answer])
    refused = hosts["ap"].post("/r/training", json=STEPS["training"])
    assert (refused.status_code, refused.json()["host"]) == (424, "http://ue")
    assert said in refused.json()["error"]


def test_the_largest_samples_give_a_report_that_the_cpu_can_read(
    hosts: dict[str, httpx.Client], monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setattr(Transmission, "frame", lambda _: [frame(1, 20, 0, 0, samples=20, value=3.4e38)])
    answer = hosts["ap"].post("/r/training", json=STEPS["training"] | {"profiles": True, "iq": True})
    assert Report.model_validate_json(answer.content).errors.mse[0] > 1


def test_a_full_host_answers_429(hosts: dict[str, httpx.Client]) -> None:
    runs = [f"/run{index}" for index in range(limits.SESSIONS_PER_HOST)]
    statuses = [hosts["ue"].put(run, json=UE_OPENING).status_code for run in runs]
    for run in runs:
        hosts["ue"].delete(run)
    assert statuses == [204] * (limits.SESSIONS_PER_HOST - 1) + [429]
