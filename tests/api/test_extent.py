"""A scenario that stands for too much is refused at every door, and a large one that is meant still loads."""

import json
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import pytest

import cfemu
from cfemu.sweeps.grid import parse_flags
from cfemu.sweeps.study import load_study
from cfemu.testing.bench import Bench
from cfemu_shared import limits
from cfemu_shared.files.settings import parse_settings

pytestmark = pytest.mark.slow

REPEATS = f"repeat more than {limits.REPEATED_VALUES:,} values"
DEEP = f"the limit is {limits.SCENARIO_LEVELS} levels"
LOOP = "holds itself"


def nested(first: str, form: str, levels: int = 12) -> str:
    """A YAML table in which each entry has the one before it ten times. Written out, it would fill any memory."""
    entries = [f"a0: &a0 {first}"]
    for level in range(1, levels):
        aliases = [f"*a{level - 1} "] * 10
        keyed = ", ".join(f"k{index}: {alias}" for index, alias in enumerate(aliases))
        entries.append(f"a{level}: &a{level} " + form.format(listed=", ".join(aliases), keyed=keyed))
    return "{" + ", ".join(entries) + "}"


LISTS = nested("[1, 2]", "[{listed}]")
YAML_VALUES = {
    "lists": (LISTS, REPEATS),
    "empty lists": (nested("[]", "[{listed}]"), REPEATS),
    "tables": (nested("{x: 1}", "{{{keyed}}}"), REPEATS),
    "merge keys": (nested("{x: 1}", "{{<<: [{listed}]}}"), REPEATS),
    "long text": (nested("x" * 10_000, "[{listed}]", levels=6), REPEATS),
    "long key": (nested("{? " + "x" * 10_000 + " : 1}", "[{listed}]", levels=6), REPEATS),
    "alias as a key": (f"[&t {'x' * 20_000}, {{? [{'*t , ' * 2000}] : 1}}]", REPEATS),
    "repeated key": (f"{{twice: {LISTS}, twice: 1}}", REPEATS),
    "under the name of a matrix": (f"{{network.taps: {nested('[1]', '[{listed}]', levels=8)}}}", REPEATS),
    "list in itself": ("{a: &a [1, *a ]}", LOOP),
    "merged into itself": ("{a: &a {<<: *a }}", LOOP),
    "deep lists": ("[" * 70 + "]" * 70, DEEP),
    "deep by aliases": ("[&a0 [1], " + ", ".join(f"&a{n + 1} [*a{n} ]" for n in range(70)) + "]", DEEP),
}
DEEP_KEY = "scheduler.options" + ".a" * 100_000
FILES = {f"{name}.yaml": (f"scheduler:\n  options: {text}", why) for name, (text, why) in YAML_VALUES.items()} | {
    "dotted.toml": (f"{DEEP_KEY} = 1", DEEP),
    "heading.toml": (f"[{DEEP_KEY}]", DEEP),
    "inline.toml": (f"seed = {{a = 1, {DEEP_KEY} = 1}}", DEEP),
    "quoted.toml": (f'"{DEEP_KEY}" = 1', DEEP),
    "dotted.json": (json.dumps({DEEP_KEY: 1}), DEEP),
    "dotted.yaml": (f"? {DEEP_KEY}\n: 1", DEEP),
    "brackets.json": ("[" * 100_000, DEEP),
    "result.yaml": (f"schema: 1\nscenario: {{}}\nrounds: {LISTS}", REPEATS),
    "matrix.yaml": (f"network:\n  taps: [&r [{'1, ' * 9000}], {'*r , ' * 9000}]", f"{limits.SCENARIO_VALUES:,} values"),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_is_refused_in_python_and_on_upload(http: httpx.Client, tmp_path: Path, name: str) -> None:
    text, reason = FILES[name]
    (tmp_path / name).write_text(text)
    with pytest.raises(cfemu.InputError, match=reason) as refusal:
        cfemu.Scenario.load(tmp_path / name)
    assert len(str(refusal.value)) < 1000
    answer = http.post("/v1/scenarios/read", params={"name": name}, content=text)
    assert answer.status_code == 422
    assert reason in answer.json()["error"]


@pytest.mark.parametrize("name", YAML_VALUES)
def test_a_flag_is_refused(name: str) -> None:
    text, reason = YAML_VALUES[name]
    with pytest.raises(cfemu.InputError, match=reason):
        parse_settings([f"scheduler.options={text}"])
    with pytest.raises(cfemu.InputError, match=reason):
        parse_flags([f"scheduler.options={text}"])


def test_a_study_file_and_a_field_of_the_form_are_refused(http: httpx.Client, tmp_path: Path) -> None:
    (tmp_path / "study.yaml").write_text(f"sweep:\n  grid: {LISTS}")
    with pytest.raises(cfemu.InputError, match=REPEATS):
        load_study(tmp_path / "study.yaml")
    answer = http.post("/v1/scenarios/read", params={"name": "my.json", "set": f"seed={LISTS}"}, content="{}")
    assert REPEATS in answer.json()["error"]


def shared(kind: type) -> Any:
    value: Any = 1
    for _ in range(12):
        value = dict.fromkeys("abcdefghij", value) if kind is dict else kind([value] * 10)
    return {"a": value}


def cyclic() -> dict[str, Any]:
    table: dict[str, Any] = {}
    table["self"] = table
    return table


def changed_live(options: Any) -> None:
    with cfemu.Emulator({"network": {"aps": 1, "ues": 1}}, mode="inprocess") as network:
        network.change({"set": {"scheduler.options": options}})


DOORS = {
    "constructor": lambda value: cfemu.Scenario(scheduler={"options": value}),
    "wrong key": lambda value: cfemu.Scenario.load({"radio": value}),
    "result": lambda value: cfemu.Scenario.load({"schema": 1, "scenario": {"scheduler": {"options": value}}}),
    "replace": lambda value: cfemu.Scenario().replace({"radio": value}),
    "event": lambda value: cfemu.Scenario(events=[{"round": 0, "set": {"scheduler.options": value}}]),
    "sweep": lambda value: cfemu.sweep({"radio": value}, {"seed": [1, 2]}),
    "grid": lambda value: cfemu.sweep("paper", value),
    "generator": lambda value: cfemu.sweep("paper", {"scheduler.options": iter([value])}),
    "live change": changed_live,
}
PYTHON_VALUES = {
    "lists": (lambda: shared(list), REPEATS),
    "tuples": (lambda: shared(tuple), REPEATS),
    "tables": (lambda: shared(dict), REPEATS),
    "cycle": (cyclic, LOOP),
    "dotted key": (lambda: {DEEP_KEY: 1}, DEEP),
    "view of an array": (lambda: {"a": np.broadcast_to(0, (10**6, 10**6))}, f"{limits.SCENARIO_VALUES:,} values"),
}


@pytest.mark.parametrize("door", DOORS)
@pytest.mark.parametrize("name", PYTHON_VALUES)
def test_a_python_value_is_refused(door: str, name: str) -> None:
    make, reason = PYTHON_VALUES[name]
    with pytest.raises(cfemu.InputError, match=reason):
        DOORS[door](make())


def test_events_that_share_a_long_list_are_refused_before_it_is_copied() -> None:
    event = {"round": 0, "set": {"radio.carrier_offset_hz": [0] * limits.UES}}
    with pytest.raises(cfemu.InputError, match=f"events: their lists have more than {limits.EVENT_VALUES:,}"):
        cfemu.Scenario(events=[event] * 1000)


def test_paths_that_repeat_are_refused_before_they_are_copied() -> None:
    with pytest.raises(cfemu.InputError, match="has 8,000,000 paths"):
        cfemu.Scenario(network={"paths": [[[[0, "not reached", 0]] * 200] * 200] * 200})


def test_a_posted_scenario_and_a_live_change_are_refused_for_their_depth(bench: Bench, http: httpx.Client) -> None:
    assert DEEP in http.post("/v1/runs", json={"preset": "paper", DEEP_KEY: 1}).json()["error"]
    run_id = bench.start({"network": {"aps": 1, "ues": 1}}, paused=True)
    deep = json.loads("[" * 500 + "]" * 500)
    for values in ({DEEP_KEY: 1}, {"scheduler.options" + ".a" * 80: 1}, {"scheduler.options.a": deep}):
        assert http.post(f"/v1/runs/{run_id}/events", json={"set": values}).status_code == 422


@pytest.mark.parametrize("role", ["ap", "ue"])
@pytest.mark.parametrize("levels", [500, 100_000])
def test_a_host_refuses_a_deep_session(bench: Bench, http: httpx.Client, role: Any, levels: int) -> None:
    body = '{"radio": {"carrier_offset_hz": ' + "[" * levels + "]" * levels + "}}"
    headers = {"authorization": f"Bearer {bench.token}", "content-type": "application/json"}
    answer = http.put(f"{bench.service(role).url}/v1/sessions/deep", content=body, headers=headers)
    assert answer.status_code in (400, 422)


def test_the_limit_counts_what_is_repeated_and_not_what_is_written(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(limits, "REPEATED_VALUES", 100)
    row = list(range(50))
    cfemu.Scenario(scheduler={"options": {"written": [list(row) for _ in range(10)], "shared": [row] * 3}})
    with pytest.raises(cfemu.InputError, match=r"scheduler\.options\.shared\[3\]: with this, aliases"):
        cfemu.Scenario(scheduler={"options": {"shared": [row] * 4}})


def test_anchors_and_merge_keys_work(http: httpx.Client, tmp_path: Path) -> None:
    text = """
        control: &slow {delay_ms: 2, loss: 0.1}
        fronthaul: {<<: *slow, loss: 0.2}
        network:
          rx_power_dbm: [&row [-50, -55], *row, &row [-40, -45], *row]
    """
    expected = cfemu.Scenario(
        control={"delay_ms": 2, "loss": 0.1},
        fronthaul={"delay_ms": 2, "loss": 0.2},
        network={"rx_power_dbm": [[-50, -55], [-50, -55], [-40, -45], [-40, -45]]},
    )
    (tmp_path / "my.yaml").write_text(text)
    assert cfemu.Scenario.load(tmp_path / "my.yaml") == expected
    answer = http.post("/v1/scenarios/read", params={"name": "my.yaml"}, content=text).json()
    assert cfemu.Scenario(**json.loads(answer["scenario_json"])) == expected


def test_a_matrix_may_repeat_its_rows_past_the_limit_on_repeats(tmp_path: Path) -> None:
    ues = limits.REPEATED_VALUES // 1000 + 10
    (tmp_path / "my.yaml").write_text(f"network:\n  taps: [&r [{'1, ' * 1000}], {'*r , ' * (ues - 1)}]")
    assert cfemu.Scenario.load(tmp_path / "my.yaml").network.ues == ues
    assert cfemu.Scenario.load("paper", {"network.taps": [[1] * 1000] * ues}).network.ues == ues


def test_the_most_events_may_share_their_values() -> None:
    place_m = [1.0, 2.0, 3.0]
    events = [{"round": index, "ue": 0, "position_m": place_m} for index in range(limits.EVENTS)]
    assert len(cfemu.Scenario(events=events).events) == limits.EVENTS


def test_a_large_body_is_parsed_as_a_small_one_is(bench: Bench, http: httpx.Client) -> None:
    options, padding = {"whole": 2**70, "real": 0.1, "text": "é"}, " " * 2**23
    headers = {"content-type": "application/json"}
    body = json.dumps({"network": {"aps": 1, "ues": 1}, "scheduler": {"options": options}})
    run_id = http.post("/v1/runs?paused=true", content=body + padding, headers=headers).json()["id"]
    assert bench.cpu.result(run_id)["scenario"]["scheduler"]["options"] == options
    assert "is not JSON" in http.post("/v1/runs", content=body[:-1] + padding, headers=headers).json()["error"]
