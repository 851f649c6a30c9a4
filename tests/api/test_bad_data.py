"""Bad messages to the routes of the optional part for data, and bad answers of a UE host to them."""

import json
import tracemalloc
from collections.abc import Iterator
from dataclasses import replace

import httpx
import numpy as np
import pytest

from cfemu_shared import limits
from cfemu_shared.protocol.data import LARGEST_SAMPLE, Uplink
from cfemu_ue.transmission import Transmission
from tests.api.messages import (
    AP_OPENING,
    BEARINGS,
    DATA,
    DATA_OPENING,
    DATA_TRAINING,
    FORMAT,
    STEPS,
    TIMELINE,
    UE_OPENING,
    WINDOWS,
    Json,
    frame,
)
from tests.api.sealed import sealed_sessions

Hosts = dict[str, httpx.Client]

NAN = float("nan")
CHANNELS = DATA_TRAINING["channels"]
# 3 streams of 2 symbols on 16 subcarriers, as complex64.
STREAM_BYTES = 3 * 2 * 16 * 8


@pytest.fixture(scope="module")
def hosts() -> Iterator[Hosts]:
    with sealed_sessions() as clients:
        yield clients


def open_run(hosts: Hosts, ap_opening: Json = DATA_OPENING, ue_opening: Json = UE_OPENING) -> None:
    """The run "r", with its allocations signalled."""
    for role, opening in (("ue", ue_opening), ("ap", ap_opening)):
        hosts[role].delete("/r").raise_for_status()
        hosts[role].put("/r", json=opening).raise_for_status()
    hosts["ap"].post("/r/allocations", json=STEPS["allocations"]).raise_for_status()


def open_with_subcarriers(hosts: Hosts, count: int) -> None:
    waveform = {"waveform": UE_OPENING["waveform"] | {"subcarriers": count}}
    radio = {"radio": DATA_OPENING["radio"] | {"subcarriers": count}}
    open_run(hosts, DATA_OPENING | waveform | radio, UE_OPENING | waveform)


@pytest.fixture
def trained(hosts: Hosts) -> Hosts:
    open_run(hosts)
    hosts["ap"].post("/r/training", json=DATA_TRAINING).raise_for_status()
    return hosts


def assert_refused(response: httpx.Response, status: int, said: str) -> None:
    assert response.status_code == status
    assert said in response.json()["error"]


@pytest.mark.parametrize(
    ("role", "change", "said"),
    [
        ("ue", {"symbols": 0}, "symbols"),
        ("ue", {"symbols": limits.DATA_SYMBOLS + 1}, str(limits.DATA_SYMBOLS)),
        ("ue", {"modulation": "8psk"}, "modulation"),
        ("ue", {"seed": 2**63}, "seed"),
        ("ap", {"format": FORMAT | {"split": "6"}}, "format.split"),
        ("ap", {"format": FORMAT | {"processing": "p-mmse"}}, "a combiner of the CPU"),
        ("ap", {"format": FORMAT | {"quantiser": "bfp", "bits": 17}}, "at most 16 with bfp"),
        ("ap", {"format": FORMAT | {"bits": 0}}, "format.bits"),
        ("ap", {"channels": CHANNELS | {"gain": [1.0, NAN, 1.0]}}, "channels.gain[1]"),
        ("ap", {"channels": CHANNELS | {"gain": [1e100] * 3}}, "at most 120 dB"),
        ("ap", {"channels": CHANNELS | {"ue": [0, 1, 4]}}, "channels.ue: there are only 4 UEs"),
        ("ap", {"bearings": BEARINGS | {"ue": [3, 1, 2]}}, "a row for every channel"),
        ("ap", {"senders": [4]}, "senders: there are only 4 UEs"),
        ("ap", {"windows": WINDOWS | {"energy": [1.0]}}, "equally long"),
        ("ap", {"windows": WINDOWS | {"energy": [2.0] * 3}}, "energy at most 1"),
        ("ap", {"windows": WINDOWS | {"taps": [3, 0, 3]}}, "from 1 to 16"),
        ("ap", {"windows": WINDOWS | {"taps": [3, 17, 3]}}, "from 1 to 16"),
        ("ap", {"windows": WINDOWS | {"slot": [0, 0, 0]}}, "slots that were listened to"),
        ("ap", {"windows": WINDOWS | {"ap": [1, 0, 0], "slot": [1, 0, 0]}}, "ascend by AP"),
        ("ap", {"windows": WINDOWS | {"ue": [0, 1, 3]}}, "a row for every link"),
    ],
)
def test_bad_data_get_422_and_the_round_goes_on(trained: Hosts, role: str, change: Json, said: str) -> None:
    assert_refused(trained[role].post("/r/data", content=json.dumps(DATA[role] | change)), 422, said)
    assert len(Uplink.from_bytes(trained["ap"].post("/r/data", json=DATA["ap"]).content).data) == STREAM_BYTES


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"timeline": TIMELINE | {"doppler_hz": [0.0]}}, "one entry for each of 4 UEs"),
        ({"timeline": TIMELINE | {"doppler_hz": [NAN] * 4}}, "timeline.doppler_hz[0]"),
        ({"timeline": TIMELINE | {"doppler_hz": [1e100] * 4}}, f"the limit is {limits.DOPPLER_CYCLES}"),
        ({"timeline": TIMELINE | {"training_symbols": 2**24 - 1}}, f"the limit is {limits.DOPPLER_CYCLES}"),
        ({"timeline": TIMELINE | {"observations": {"ap": [0], "slot": []}}}, "equally long"),
        ({"channels": CHANNELS | {"gain": [1e100] * 3}}, "at most 120 dB"),
    ],
)
def test_a_bad_training_before_data_gets_422(hosts: Hosts, change: Json, said: str) -> None:
    open_run(hosts)
    assert_refused(hosts["ap"].post("/r/training", content=json.dumps(DATA_TRAINING | change)), 422, said)


def test_a_timeline_needs_absolute_powers(hosts: Hosts) -> None:
    open_run(hosts, AP_OPENING)
    assert_refused(hosts["ap"].post("/r/training", json=DATA_TRAINING), 422, 'radio.powers = "absolute"')


def test_data_need_the_training_of_their_own_round(trained: Hosts) -> None:
    ap, later = trained["ap"], {"round": 1}
    assert_refused(ap.post("/r/data", json=DATA["ap"] | later), 409, "for round 0, not 1")
    ap.post("/r/allocations", json=STEPS["allocations"] | later | {"arrivals": {"ap": [], "seq": [], "time_ns": []}})
    ap.post("/r/training", json=STEPS["training"] | later).raise_for_status()
    assert_refused(ap.post("/r/data", json=DATA["ap"] | later), 409, "no training with a timeline")


def long_windows(count: int) -> Json:
    """Beside those of the links. Their channels are short."""
    row = {"ap": 1, "ue": 3, "offset": 0, "slot": 1, "taps": 4096, "channel_taps": 1, "energy": 1.0}
    return {name: WINDOWS[name] + [value] * count for name, value in row.items()}


def many_slots(count: int) -> Json:
    return TIMELINE | {"doppler_hz": [0.0] * 4, "observations": {"ap": [0] * count, "slot": list(range(count))}}


@pytest.mark.parametrize(
    ("role", "route", "message", "said"),
    [
        ("ue", "data", DATA["ue"] | {"symbols": 4096}, "the data would take"),
        ("ap", "data", DATA["ap"] | {"format": FORMAT | {"symbols": 4096}}, "the samples of all UEs and antennas"),
        ("ap", "data", DATA["ap"] | {"windows": long_windows(3000)}, "the estimates would take"),
        ("ap", "training", DATA_TRAINING | {"timeline": many_slots(3000)}, "timeline.observations: would take"),
    ],
    ids=["UE symbols", "AP symbols", "windows", "slots"],
)
def test_too_much_is_refused_before_it_is_allocated(
    hosts: Hosts, role: str, route: str, message: Json, said: str
) -> None:
    open_with_subcarriers(hosts, 4096)
    hosts["ap"].post("/r/training", json=DATA_TRAINING).raise_for_status()
    tracemalloc.start()
    try:
        refused = hosts[role].post(f"/r/{route}", json=message)
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert_refused(refused, 422, said)
    assert peak_bytes < limits.DATA_SAMPLES


@pytest.mark.parametrize(
    ("route", "answer", "said"),
    [
        ("data", b"", "has 0 bytes"),
        ("data", frame(1, 40, 0, 0, samples=40)[:-1], "has 336 bytes, not 335"),
        ("data", frame(1, 20, 0, 0, samples=20), "data of 20 samples, not of 40"),
        ("data", frame(0, 0, samples=0), "data of 0 samples, not of 40"),
        ("data", frame(1, 40, 0, 0, samples=40, value=NAN), "NaN"),
        ("data", frame(1, 40, 0, 0, samples=40, value=-3.4e38), "data with an I or Q beyond ±10,000"),
        ("data", frame(1, 40, 0, 4, samples=40), "its own UEs"),
        ("data", frame(1, 40, 1, 0, samples=40), "in slot 0"),
        ("data", frame(2, 40, 0, 0, 0, 0, samples=80), "one row"),
        ("training", frame(1, 20, 0, 0, samples=20, value=3.4e38), "pilots with an I or Q beyond ±10,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else len(value),
)
def test_bad_samples_are_blamed_on_the_ue_host(
    trained: Hosts, monkeypatch: pytest.MonkeyPatch, route: str, answer: bytes, said: str
) -> None:
    monkeypatch.setattr(Transmission, "frame", lambda _: [answer])
    refused = trained["ap"].post(f"/r/{route}", json=DATA["ap"] if route == "data" else DATA_TRAINING)
    assert_refused(refused, 424, said)
    assert refused.json()["host"] == "http://ue"


@pytest.fixture
def loudest(hosts: Hosts, monkeypatch: pytest.MonkeyPatch) -> Json:
    """The message for data, after a training with the largest samples and gains that are allowed."""

    def at_full_scale(transmission: Transmission) -> list[bytes]:
        sent = transmission.whole()
        return [replace(sent, samples=np.trunc(LARGEST_SAMPLE * np.sign(sent.samples.real)) * (1 + 1j)).to_bytes()]

    monkeypatch.setattr(Transmission, "frame", at_full_scale)
    strongest = {"channels": CHANNELS | {"gain": [10 ** (limits.RATED_SNR_DB / 10)] * 3}}
    open_with_subcarriers(hosts, 1024)
    hosts["ap"].post("/r/training", json=DATA_TRAINING | strongest).raise_for_status()
    return DATA["ap"] | strongest


@pytest.mark.parametrize("split", ["8", "7.2", "taps", "local"])
def test_the_largest_samples_and_gains_give_finite_packets(hosts: Hosts, loudest: Json, split: str) -> None:
    answer = hosts["ap"].post("/r/data", json=loudest | {"format": FORMAT | {"split": split, "processing": "mr"}})
    uplink = Uplink.from_bytes(answer.raise_for_status().content)
    assert 1e9 < np.abs(np.frombuffer(uplink.training + uplink.data, "<f4")).max() < np.inf


def test_a_singular_combiner_gets_422(trained: Hosts, monkeypatch: pytest.MonkeyPatch) -> None:
    """Whether huge and equal estimates give an exactly singular matrix depends on the processor's rounding."""
    monkeypatch.setattr("cfemu_shared.phy.local.LocalProcessor.combiners", lambda *_: np.linalg.inv(np.zeros((2, 2))))
    assert_refused(trained["ap"].post("/r/data", json=DATA["ap"]), 422, "no combiner can be formed")
