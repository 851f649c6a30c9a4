"""Bad messages to the routes of the optional part for the downlink."""

import json
import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from cfemu_shared import limits
from cfemu_shared.protocol.downlink import LARGEST_RECEIVED, LARGEST_SUM, Radiated, SoftSymbols
from tests.api.messages import DATA, DATA_TRAINING, DOWNLINK, FORMAT, SCALES, STEPS, UE_OPENING, announcement, in_base64
from tests.api.sealed import sealed_sessions
from tests.api.test_bad_data import CHANNELS, NAN, assert_refused, open_run, open_with_subcarriers

NO_ROWS = {name: [] for name in ("ap", "ue", "symbol", "gain", "phase_rad", "norm", "own_weight", "share")}
TRANSMITTERS = DOWNLINK["local"]["transmitters"]


@pytest.fixture(scope="module")
def hosts():
    with sealed_sessions() as clients:
        yield clients


def announce(hosts, split, direction="downlink", **changes):
    open_run(hosts)
    hosts["ap"].post("/r/training", json=DATA_TRAINING | changes).raise_for_status()
    hosts["ap"].post("/r/data", json=announcement(split, direction) | changes).raise_for_status()


def floats(value, count):
    return in_base64(np.full(count, value, "<f4").tobytes())


@pytest.mark.parametrize(
    ("kind", "change", "said"),
    [
        ("ue", {"symbols": 0}, "symbols"),
        ("ue", {"symbols": 3}, "needs 60 for each UE"),
        ("ue", {"ue": [0, 1, 3, 2]}, "must ascend"),
        ("ue", {"ue": [0, 1, 2, 2]}, "must ascend"),
        ("ue", {"ue": [0, 1, 2, 4]}, "UE 4 is not on this host"),
        ("ue", {"samples": "not base64!"}, "samples: "),
        ("ue", {"samples": [1.0]}, "samples: "),
        ("ue", {"samples": floats(NAN, 320)}, "holds NaN"),
        ("ue", {"samples": floats(-3e38, 320)}, "beyond ±1e+30"),
        ("7.2", {"age_ms": -1}, "age_ms"),
        ("7.2", {"age_ms": NAN}, "age_ms"),
        ("7.2", {"age_ms": 1e6}, f"the limit is {limits.DOPPLER_CYCLES}"),
        ("7.2", {"arrived": {"ap": [0, 0, 1], "symbol": [1, 0, 1]}}, "must ascend"),
        ("7.2", {"arrived": {"ap": [0, 0, 1], "symbol": [1, 1, 1]}}, "must ascend"),
        ("7.2", {"arrived": {"ap": [0, 0, 1], "symbol": [0, 1, 2]}}, "of which there are 2"),
        ("7.2", {"arrived": {"ap": [0, 0, 1], "symbol": [0]}}, "equally long"),
        ("7.2", {"transmitters": NO_ROWS}, "transmitters: needs a row"),
        ("7.2", {"transmitters": TRANSMITTERS | {"ap": [1, 0]}}, "transmitters: needs a row"),
        ("7.2", {"transmitters": TRANSMITTERS | {"gain": [1.0, -1.0]}}, "transmitters.gain[1]"),
        ("7.2", {"transmitters": TRANSMITTERS | {"phase_rad": [NAN, 0.0]}}, "transmitters.phase_rad[0]"),
        ("7.2", {"transmitters": TRANSMITTERS | {"gain": [1.0, 1e100]}}, "a sample beyond"),
        ("7.2", {"packets": "é"}, "packets: "),
        ("7.2", {"packets": ""}, "one row of finite numbers"),
        ("7.2", {"packets": floats(1, 193)}, "one row of finite numbers"),
        ("7.2", {"packets": floats(NAN, 192)}, "one row of finite numbers"),
        ("7.2", {"packets": floats(3e38, 192)}, "a sample beyond"),
        ("7.2", {"arrived": NO_ROWS, "transmitters": NO_ROWS}, "no packet has arrived"),
        ("local", {"packets": in_base64(bytes(79))}, "each needs 16 labels"),
        ("local", {"packets": in_base64(bytes([4] * 80))}, "labels of qpsk"),
        ("local", {"receivers": {"ap": [0, 0, 1], "ue": [1, 0, 2]}}, "must ascend"),
        ("local", {"receivers": {"ap": [1, 0, 0], "ue": [2, 0, 1]}}, "receivers"),
        ("local", {"scales": NO_ROWS}, "scales: needs a row for each link"),
        ("local", {"scales": SCALES | {"ue": [0, 1, 3]}}, "scales: needs a row for each link"),
        ("local", {"scales": SCALES | {"share": [0.5, 1.5, 0.5]}}, "scales.share[1]"),
        ("local", {"scales": SCALES | {"norm": [1e-100] * 3, "own_weight": [0.0] * 3}}, "a sample beyond"),
        (
            "local",
            {"arrived": {"ap": [0, 0, 2], "symbol": [0, 1, 1]}, "transmitters": TRANSMITTERS | {"ap": [0, 2]}},
            "AP 2 is not on this host",
        ),
    ],
)
def test_a_bad_downlink_gets_422_and_the_round_goes_on(hosts, kind, change, said):
    announce(hosts, "7.2" if kind == "ue" else kind)
    host = hosts["ue" if kind == "ue" else "ap"]
    before = host.post("/r/downlink", json=DOWNLINK[kind]).raise_for_status().content
    assert_refused(host.post("/r/downlink", content=json.dumps(DOWNLINK[kind] | change)), 422, said)
    assert host.post("/r/downlink", json=DOWNLINK[kind]).content == before


def test_the_downlink_needs_the_data_of_its_own_round(hosts):
    ap, message, later = hosts["ap"], DOWNLINK["local"], {"round": 1}
    announce(hosts, "local", direction="uplink")
    assert_refused(ap.post("/r/downlink", json=message), 409, "no data whose direction includes the downlink")
    announce(hosts, "local")
    assert_refused(ap.post("/r/downlink", json=message | later), 409, "for round 0, not 1")
    assert ap.post("/r/downlink", json=message | {"epoch": 1}).status_code == 409
    ap.post("/r/allocations", json=STEPS["allocations"] | later | {"arrivals": {"ap": [], "seq": [], "time_ns": []}})
    assert_refused(ap.post("/r/downlink", json=message | later), 409, "no data whose direction includes the downlink")


def test_only_local_precoding_passes_over_an_ap_that_is_down(hosts):
    answers = {}
    for split in ("7.2", "local"):
        open_run(hosts)
        hosts["ap"].post("/r/training", json=DATA_TRAINING | {"down": [0, 1]}).raise_for_status()
        hosts["ap"].post("/r/data", json=announcement(split)).raise_for_status()
        answers[split] = hosts["ap"].post("/r/downlink", json=DOWNLINK[split])
    assert_refused(answers["7.2"], 422, "only an AP that has trained")
    assert answers["local"].json() == {"sums": "", "powers": {"ap": [], "power": []}, "iq": ""}


@pytest.mark.parametrize(
    "change",
    [{"receivers": NO_ROWS, "packets": ""}, {"scales": SCALES | {"norm": [0.0] * 3, "own_weight": [0.0] * 3}}],
    ids=["no receivers", "no norm"],
)
def test_an_ap_with_nothing_to_precode_sends_zeros(hosts, change):
    announce(hosts, "local")
    answer = hosts["ap"].post("/r/downlink", json=DOWNLINK["local"] | change).raise_for_status()
    assert answer.json()["powers"] == {"ap": [0, 1], "power": [0, 0]}


def test_either_alphabet_is_read_and_the_url_safe_one_is_written(hosts):
    announce(hosts, "7.2")
    safe = in_base64(np.random.default_rng(1).normal(size=320).astype("<f4").tobytes())
    texts = safe, safe.rstrip("="), safe.replace("-", "+").replace("_", "/")
    assert len(set(texts)) == 3
    (soft,) = {
        hosts["ue"].post("/r/downlink", json=DOWNLINK["ue"] | {"samples": text}).json()["soft"] for text in texts
    }
    assert set(soft) & set("-_+/") == set("-_")


def test_the_largest_samples_and_gains_give_finite_answers(hosts):
    announce(hosts, "7.2", channels=CHANNELS | {"gain": [10 ** (limits.RATED_SNR_DB / 10)] * 3})
    answer = hosts["ap"].post("/r/downlink", json=DOWNLINK["7.2"] | {"packets": floats(7e9, 192)})
    sums = np.frombuffer(Radiated.model_validate_json(answer.raise_for_status().content).sums, "<f8")
    assert LARGEST_SUM < np.abs(sums).max() < np.inf
    answer = hosts["ue"].post("/r/downlink", json=DOWNLINK["ue"] | {"samples": floats(0.99 * LARGEST_RECEIVED, 320)})
    soft = np.frombuffer(SoftSymbols.model_validate_json(answer.raise_for_status().content).soft, "<f4")
    assert LARGEST_RECEIVED < np.abs(soft).max() < np.inf


def test_too_many_samples_are_refused_when_they_are_announced(hosts):
    open_with_subcarriers(hosts, 4096)
    hosts["ap"].post("/r/training", json=DATA_TRAINING).raise_for_status()
    tracemalloc.start()
    try:
        form = FORMAT | {"symbols": 300, "direction": "downlink"}
        announced = hosts["ap"].post("/r/data", json=DATA["ap"] | {"format": form})
        transmitted = hosts["ap"].post("/r/downlink", json=DOWNLINK["local"])
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert_refused(announced, 422, "the samples of all UEs and antennas")
    assert transmitted.status_code == 409
    assert peak_bytes < limits.DOWNLINK_SAMPLES


def test_a_ue_host_answers_the_example_of_the_manual(hosts):
    page = (Path(__file__).parents[2] / "docs" / "protocol-downlink.md").read_text(encoding="utf-8")
    _, request, answer = map(json.loads, re.findall(r"```json(.*?)```", page, re.DOTALL))
    waveform = UE_OPENING["waveform"] | {"subcarriers": 2, "cyclic_prefix": 1}
    state = {"ap": [0], "ue": [3], "offset": [0], "slot": [0], "seq": [0]}
    opening = UE_OPENING | {"epoch": 1, "nodes": {"first": 0, "count": 8}, "waveform": waveform, "state": state}
    hosts["ue"].put("/manual", json=opening).raise_for_status()
    assert hosts["ue"].post("/manual/downlink", json=request).json() == answer
