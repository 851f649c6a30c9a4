"""Schemathesis on the three APIs, seeded: whatever is sent, the answer is no 5xx.

For a longer search, set FUZZ_EXAMPLES and FUZZ_SEED.
"""

import json
import os
import shutil
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import cycle, islice
from typing import Any

import httpx
import pytest
import requests
import schemathesis
from hypothesis import HealthCheck, Phase, assume, given, seed, settings
from hypothesis.strategies import SearchStrategy
from schemathesis import GenerationMode

import cfemu_cpu.app
from cfemu.testing.waiting import PATIENCE_S, wait_for
from cfemu_cpu.runs.supervisor import Supervisor
from cfemu_shared.http.settings import CpuSettings
from cfemu_shared.scenario.blocks import BUILT_IN
from tests.api.messages import (
    AP_OPENING,
    DATA,
    DATA_OPENING,
    DATA_TRAINING,
    DOWNLINK,
    SCALES,
    SIZES,
    STEPS,
    UE_OPENING,
    WINDOWS,
    Json,
    announcement,
    in_base64,
)
from tests.api.sealed import sealed_hosts
from tests.api.threads import AUTHORIZATION, TOKEN, served
from tests.store.test_formats import PINNED, PINNED_STORE

EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", 25))
SEED = int(os.environ.get("FUZZ_SEED", 1))
SESSION = "/v1/sessions/fuzzed"
ROUND_NS = 100_000_000


def fuzz(cases: SearchStrategy[Any], test: Callable[[Any], None], examples: int = EXAMPLES) -> None:
    # Shrinking over HTTP takes minutes, and a failure shows its request anyway.
    @seed(SEED)
    @settings(
        max_examples=examples,
        phases=[Phase.generate],
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    @given(cases)
    def run(case: Any) -> None:
        test(case)

    run()


@pytest.fixture(scope="module")
def urls(tmp_path_factory: pytest.TempPathFactory) -> Iterator[dict[str, str]]:
    """The CPU has stored runs to read, and accepts new ones without playing them, as they may be huge."""

    async def idle(_: Supervisor) -> None:
        pass

    cpu_settings = CpuSettings(token=TOKEN, store=shutil.copy(PINNED_STORE, str(tmp_path_factory.mktemp("store"))))
    with pytest.MonkeyPatch.context() as patch, sealed_hosts() as hosts:
        patch.setattr(Supervisor, "execute", idle)
        with served(lambda _: cfemu_cpu.app.create_app(cpu_settings)) as url:
            # While its workers start, the CPU rightly answers /readyz with 503.
            with httpx.Client(trust_env=False) as client:
                wait_for(lambda: client.get(f"{url}/readyz").status_code == 204, "the CPU to be ready")
            yield hosts | {"cpu": url}


@pytest.fixture
def session() -> Iterator[requests.Session]:
    with requests.Session() as session:
        session.trust_env = False
        session.headers.update(AUTHORIZATION)
        yield session


def schema_at(url: str, session: requests.Session) -> Any:
    schema = schemathesis.openapi.from_dict(session.get(f"{url}/openapi.json", timeout=PATIENCE_S).json())
    # A generated token would replace the session's, and no request would get past the door.
    schema.config.generation.update(with_security_parameters=False)
    return schema


@pytest.mark.parametrize("service", ["cpu", "ap", "ue"])
def test_valid_and_invalid_requests_on_every_route(
    urls: dict[str, str], session: requests.Session, service: str
) -> None:
    statuses: Counter[int] = Counter()

    def call(case: Any) -> None:
        response = case.call(urls[service], session, timeout=PATIENCE_S, allow_redirects=False)
        assert response.status_code < 500, f"{case.method} {case.formatted_path} {case.query} {case.body!r}"
        statuses[response.status_code] += 1

    def probe(case: Any) -> None:
        call(case)
        if case.method == "GET" and "run_id" in case.path_parameters:
            case.path_parameters |= {"run_id": PINNED["finished"]["id"], "round_index": 1}
            call(case)
        if "run" in case.path_parameters:
            # Or else the host would soon be full, and refuse all openings unread.
            session.delete(urls[service] + case.formatted_path, timeout=PATIENCE_S, allow_redirects=False)

    for result in schema_at(urls[service], session).get_all_operations():
        operation = result.ok()
        takes_input = operation.body or operation.query or operation.path_parameters
        for mode in GenerationMode if takes_input else [GenerationMode.POSITIVE]:
            fuzz(operation.as_strategy(generation_mode=mode), probe)
    assert statuses.keys() >= {200, 404, 422}


def steered(value: Any, round_index: int) -> Any:
    """Generated tables seldom have columns of one length, or name nodes and times that the session knows."""
    if not isinstance(value, dict):
        return value
    if not isinstance(value.get("ap"), list):
        return {name: steered(inner, round_index) for name, inner in value.items()}
    columns = {name: column for name, column in value.items() if isinstance(column, list)}
    rows = max(map(len, columns.values()))
    table = {name: ((column or [0]) * rows)[:rows] for name, column in columns.items()}
    for name, count in (("ap", 2), ("ue", 4), ("seq", round_index + 1)):
        if name in table:
            table[name] = [cell % count if isinstance(cell, int) else cell for cell in table[name]]
    return table


def steered_opening(body: Json, valid: Json) -> Json:
    """Keeps the settings and the state that were generated, at sizes that are quick to compute."""
    opening = steered(body, 0) | {name: valid[name] for name in ("epoch", "nodes", "peers") if name in valid}
    opening["waveform"] |= SIZES
    if "radio" in valid:
        opening["radio"] |= SIZES | {"antennas": 2}
        if opening.get("state"):
            opening["state"]["queues"] = {
                name: ([*column, 0, 0])[:2] for name, column in opening["state"]["queues"].items()
            } | {"ap": [0, 1]}
    return dict(opening)


def steered_step(body: Json, route: str) -> Json:
    step = steered(body, 1) | {"epoch": 0, "round": 1}
    if route == "allocations":
        step["arrivals"]["time_ns"] = [ROUND_NS + time_ns % ROUND_NS for time_ns in step["arrivals"]["time_ns"]]
    if route == "training":
        # The allocated links come first, with whatever taps and gains were generated.
        channels = {name: [*step["channels"][name], 1, 1, 1] for name in ("ap", "ue", "taps", "gain")}
        step["channels"] = channels | {
            name: STEPS[route]["channels"][name] + channels[name][:-3] for name in ("ap", "ue")
        }
        # It has a test of its own, in a session that takes one.
        step["timeline"] = None
    return dict(step)


@pytest.mark.parametrize(
    ("service", "route"),
    [("ue", ""), ("ue", "signals"), ("ue", "pilots"), ("ap", ""), ("ap", "allocations"), ("ap", "training")],
)
def test_a_generated_message_within_an_open_session(
    urls: dict[str, str], session: requests.Session, service: str, route: str
) -> None:
    """One message of a whole dialogue is generated; the empty route stands for the opening."""
    operations = schema_at(urls[service], session)
    operation = (
        operations[f"/v1/sessions/{{run}}/{route}"]["POST"] if route else operations["/v1/sessions/{run}"]["PUT"]
    )
    first, second = ("signals", "pilots") if service == "ue" else ("allocations", "training")
    accepted: list[Json] = []

    def send(role: str, method: str, rest: str = "", body: Json | None = None) -> bool:
        response = session.request(method, f"{urls[role]}{SESSION}{rest}", json=body, timeout=PATIENCE_S)
        assert response.status_code < 500, f"{method} {rest} {body}"
        return response.ok

    def dialogue(case: Any) -> None:
        assume(isinstance(case.body, dict))
        for role, opening in (("ue", UE_OPENING), ("ap", AP_OPENING)):
            send(role, "DELETE")
            generated = (role, "") == (service, route)
            if send(role, "PUT", body=steered_opening(case.body, opening) if generated else opening) and generated:
                accepted.append(case.body)
        arrivals: Json = {"arrivals": {"ap": [], "seq": [], "time_ns": []}}
        for round_index in range(3):
            for name in (first, second):
                generated = (name, round_index) == (route, 1)
                valid = STEPS[name] | {"round": round_index} | (arrivals if round_index else {})
                if (
                    send(service, "POST", f"/{name}", steered_step(case.body, name) if generated else valid)
                    and generated
                ):
                    accepted.append(case.body)
        send(service, "GET", "/state")

    fuzz(operation.as_strategy(), dialogue, 2 * EXAMPLES)
    assert len(accepted) >= EXAMPLES / 5, "too few messages reached the logic"


def with_integers(value: Any) -> Any:
    """JSON Schema takes 7.0 for an integer, and our tables do not."""
    if isinstance(value, dict):
        return {name: with_integers(inner) for name, inner in value.items()}
    if isinstance(value, list):
        return list(map(with_integers, value))
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**62 else value


def steered_data(body: Json) -> Json:
    """With few symbols, and gains and windows that an AP host mostly takes."""
    step = steered(with_integers(body), 0) | {"epoch": 0, "round": 0}
    if "format" not in step:
        return step | {"symbols": step["symbols"] % 4 + 1}
    form, channels, windows = step["format"], step["channels"], step["windows"]
    # A drawn name is that of no block.
    processing = ("mr", "l-mmse", "lp-mmse")[len(form["processing"]) % 3]
    quantiser = BUILT_IN["quantiser"][len(form["quantiser"]) % 3]
    form = form | {"quantiser": quantiser, "estimator": BUILT_IN["estimator"][form["symbols"] % 3]}
    others = windows | {
        "ap": [1] * len(windows["ap"]),
        "slot": [1] * len(windows["ap"]),
        "taps": [taps % SIZES["subcarriers"] + 1 for taps in windows["taps"]],
        "energy": [min(energy, 1) for energy in windows["energy"]],
    }
    return step | {
        "format": form | {"symbols": form["symbols"] % 4 + 1, "bits": form["bits"] % 16 + 1, "processing": processing},
        "channels": channels | {"gain": [min(gain, 1e12) for gain in channels["gain"]]},
        "bearings": None,
        "windows": {name: column + others[name] for name, column in WINDOWS.items() if name != "seq"},
        "senders": [ue % 4 for ue in step["senders"]],
    }


def steered_timeline(body: Json) -> Json:
    """With times that are short enough for its Doppler."""
    timeline = steered(with_integers(body), 0)
    timeline["training_symbols"] %= 100
    timeline["observations"]["slot"] = [slot % 100 for slot in timeline["observations"]["slot"]]
    doppler_hz = [hz % 1000 for hz in [*timeline["doppler_hz"], 0, 0, 0, 0][:4]]
    return DATA_TRAINING | {"timeline": timeline | {"doppler_hz": doppler_hz}}


@pytest.mark.parametrize(("service", "route"), [("ue", "data"), ("ap", "training"), ("ap", "data")])
def test_a_generated_message_within_a_round_with_data(
    urls: dict[str, str], session: requests.Session, service: str, route: str
) -> None:
    """Of a training, the timeline is generated."""
    operation = schema_at(urls[service], session)[f"/v1/sessions/{{run}}/{route}"]["POST"]
    statuses: Counter[int] = Counter()

    def send(role: str, method: str, rest: str = "", body: Json | None = None) -> int:
        response = session.request(method, f"{urls[role]}{SESSION}{rest}", json=body, timeout=PATIENCE_S)
        assert response.status_code < 500, f"{method} {rest} {body}"
        return response.status_code

    def dialogue(case: Any) -> None:
        assume(isinstance(case.body, dict) and (route == "data" or case.body.get("timeline")))
        for role, opening in (("ue", UE_OPENING), ("ap", DATA_OPENING)):
            send(role, "DELETE")
            send(role, "PUT", body=opening)
        send("ap", "POST", "/allocations", STEPS["allocations"])
        send("ap", "POST", "/training", DATA_TRAINING if route == "data" else steered_timeline(case.body["timeline"]))
        statuses[send(service, "POST", "/data", steered_data(case.body) if route == "data" else DATA[service])] += 1

    fuzz(operation.as_strategy(), dialogue)
    assert statuses[200] >= EXAMPLES / 5, "too few messages reached the logic"


def test_a_pilot_energy_that_would_overflow_is_refused(urls: dict[str, str], session: requests.Session) -> None:
    windows = DATA["ap"]["windows"]
    body = DATA["ap"] | {"windows": windows | {"energy": [1e-320] * len(windows["energy"])}}
    response = session.post(f"{urls['ap']}{SESSION}/data", json=body, timeout=PATIENCE_S)
    assert (response.status_code, "windows.energy must be 0" in response.text) == (422, True)


def steered_downlink(body: Json, split: str) -> Json:
    """With packets of the right size, made of arbitrary bytes, and the generated gains, phases and scales."""

    def filled(size: int, mask: int = 0xFF) -> str:
        return in_base64(bytes(byte & mask for byte in islice(cycle(json.dumps(body).encode()[::-1]), size)))

    def in_rows(name: str, valid: Json) -> Json:
        generated, rows = step.get(name, {}), len(valid["ap"])
        values = {column: [*generated.get(column, []), *valid[column]][:rows] for column in valid}
        return values | {column: valid[column] for column in ("ap", "ue") if column in valid}

    step = steered(with_integers(body), 0) | {"epoch": 0, "round": 0}
    if split == "ue":
        ues, symbols = sorted({ue % 4 for ue in step["ue"]}), step["symbols"] % 4 + 1
        return step | {"ue": ues, "symbols": symbols, "samples": filled(len(ues) * symbols * 20 * 8, 0x3F)}
    valid = DOWNLINK[split]
    transmitters = in_rows("transmitters", valid["transmitters"])
    return (valid | step) | {
        "age_ms": step["age_ms"] % 100,
        "arrived": valid["arrived"],
        "packets": filled(80, 3) if split == "local" else filled(768, 0x3F),
        "transmitters": transmitters | {"gain": [gain % 1e11 for gain in transmitters["gain"]]},
        "receivers": DOWNLINK["local"]["receivers"],
        "scales": in_rows("scales", SCALES),
    }


@pytest.mark.parametrize(("service", "split"), [("ue", "ue"), ("ap", "7.2"), ("ap", "local")])
def test_a_generated_message_within_a_round_with_a_downlink(
    urls: dict[str, str], session: requests.Session, service: str, split: str
) -> None:
    """Each is sent with its generated tables, and then steered. The call changes no state, so one round will do."""
    operation = schema_at(urls[service], session)["/v1/sessions/{run}/downlink"]["POST"]
    statuses: Counter[int] = Counter()

    def send(role: str, method: str, rest: str = "", body: Json | None = None) -> int:
        response = session.request(method, f"{urls[role]}{SESSION}{rest}", json=body, timeout=PATIENCE_S)
        assert response.status_code < 500, f"{method} {rest} {body}"
        return response.status_code

    for role, opening in (("ue", UE_OPENING), ("ap", DATA_OPENING)):
        send(role, "DELETE")
        send(role, "PUT", body=opening)
    send("ap", "POST", "/allocations", STEPS["allocations"])
    send("ap", "POST", "/training", DATA_TRAINING)
    send("ap", "POST", "/data", announcement("7.2" if service == "ue" else split))

    def dialogue(case: Any) -> None:
        assume(isinstance(case.body, dict))
        content = "samples" if service == "ue" else "packets"
        body = case.body | {content: DOWNLINK[split][content]}
        send(service, "POST", "/downlink", steered(with_integers(body), 0) | {"epoch": 0, "round": 0})
        statuses[send(service, "POST", "/downlink", steered_downlink(body, split))] += 1

    fuzz(operation.as_strategy(), dialogue)
    assert statuses[200] >= EXAMPLES / 5, "too few messages reached the logic"
