import json
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import httpx
import pytest

import cfemu
from cfemu.testing.bench import Bench
from cfemu.testing.waiting import PATIENCE_S, wait_for
from cfemu_cpu.dashboard.uploads import uploaded_scenario
from cfemu_shared.errors import InputError
from cfemu_shared.scenario import PRESETS

TOML = 'preset = "book"\nSeed = 7\n"radio.antennas" = 2\n[network]\nue_names = ["Tür", "b"]\nues = 2\n'
FILES = {
    "marked.toml": TOML.encode("utf-8-sig"),
    "windows.TOML": TOML.replace("\n", "\r\n").encode("utf-16"),
    "ansi.toml": TOML.encode("cp1252"),
    "dotted.yml": b"control.loss: 0.1\nmobility:\n  speed_mps: 3\nradio:\n",
    "placed.json": b'{"preset": "book", "network": {"ap_positions": [[0, 0], [9, 9]]}}',
    "traced.toml": b"[mobility]\ntrace = [[0, 0, 1, 1], [0, 2, 5, 5]]",
    "shouted.yaml": b"events:\n  - {round: 1, ap: 0, state: DOWN}",
    "events.toml": b'rounds = "endless"\n[[events]]\nround = 1\nset = { "fronthaul.rate_mbps" = inf }',
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_reads_as_on_the_command_line(http: httpx.Client, tmp_path: Path, name: str) -> None:
    (tmp_path / name).write_bytes(FILES[name])
    expected = cfemu.Scenario.load(tmp_path / name, {"scheduler.beta": 2})
    answer = http.post("/v1/scenarios/read", params={"name": name, "set": "scheduler.beta=2"}, content=FILES[name])
    assert cfemu.Scenario(**json.loads(answer.json()["scenario_json"])).model_dump() == expected.model_dump()


@pytest.mark.parametrize("preset", PRESETS)
def test_a_saved_result_gives_its_scenario(preset: str) -> None:
    scenario = cfemu.Scenario.load(preset, {"seed": 2**63 - 1})
    result = {"schema": 1, "scenario": scenario.model_dump(mode="json"), "rounds": [{"round": 0}]}
    assert uploaded_scenario(json.dumps(result).encode(), "result.json", []).model_dump() == scenario.model_dump()


@pytest.mark.parametrize("value", ["'{}'", "{{ file = '{}', transpose = true }}"])
def test_another_file_is_not_opened_even_if_it_is_there(tmp_path: Path, value: str) -> None:
    (tmp_path / "aps.csv").write_text("x,y\n1,2\n3,4\n")
    text = f"network.ap_positions = {value.format(tmp_path / 'aps.csv')}"
    with pytest.raises(InputError, match=r"ap_positions: refers to the file .*aps.csv.*`cfemu run my.toml --cpu URL`"):
        uploaded_scenario(text.encode(), "my.toml", [])


def test_code_is_not_imported(tmp_path: Path) -> None:
    (tmp_path / "rule.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    scheme = f"{tmp_path / 'rule.py'}:schedule"
    for text, settings in ((f"scheduler.scheme = '{scheme}'", []), ("seed = 1", [f"scheduler.scheme={scheme}"])):
        with pytest.raises(InputError, match="the CPU imports no code"):
            uploaded_scenario(text.encode(), "my.toml", settings)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("my.json", b"\r\n", "is not valid JSON"),
        ("my.txt", b"seed = 1", "must end in .toml"),
        ("my.toml", b"seed = ", "is not valid TOML"),
        ("my.json", b"[1]", "must hold a table"),
        ("my.json", b'{"\\ud800": 1, "\\ud800": 2}', "given twice"),
        ("my.json", b'{"seed": 1, "seed.\\ud800": 2}', "seed is not a table"),
        ("my.json", b'{"preset": "book", "network": 3, "mobility": {"trace": 1}}', "network: must be a table"),
        ("my.yaml", b"\x00\x00\x01\x02", "is not text"),
        ("my.yaml", b"? [a, {b: c}]\n: 1", "is not valid YAML"),
        ("my.yaml", b"seed: !!bool maybe", "is not valid YAML"),
        ("my.toml", b"preset = 'bok'", "Did you mean 'book'"),
        ("my.toml", b"radio.snr = 3", "nearest known key is radio.snr_db"),
        ("my.toml", b"network.path_loss_db = [[80]]", "only the command line converts"),
        ("my.toml", b"mobility.trace = [[0]]", "mobility.trace"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(http: httpx.Client, name: str, data: bytes, message: str) -> None:
    answer = http.post("/v1/scenarios/read", params={"name": name}, content=data)
    assert answer.status_code == 422
    assert message in answer.json()["error"]


@pytest.mark.parametrize(
    ("name", "data"), [("my.toml", b""), ("my.toml", b"\r\n"), ("my.yaml", b"# seed: 2\n---\n"), ("my.json", b"{}")]
)
def test_an_empty_file_gives_the_defaults_with_a_warning(http: httpx.Client, name: str, data: bytes) -> None:
    answer = http.post("/v1/scenarios/read", params={"name": name}, content=data).json()
    assert answer["scenario_json"] == "{}"
    (warning,) = answer["warnings"]
    assert warning.startswith(f"{name} is empty")


def test_a_file_with_a_key_gets_no_warning(http: httpx.Client) -> None:
    assert http.post("/v1/scenarios/read", params={"name": "my.toml"}, content=b"seed = 1").json()["warnings"] == []


def test_a_large_file_is_read_by_a_worker_that_ends_when_its_client_leaves(bench: Bench) -> None:
    def has_workers(count: int) -> bool:
        return f"cfemu_workers {count}.0" in httpx.get(f"{bench.url}/metrics", trust_env=False, timeout=PATIENCE_S).text

    # Reading all this would take far longer than any test waits.
    data = b"mobility:\n  trace:\n" + b"  - [0, 0, 0, 0]\n" * 5_000_000
    with closing(HTTPConnection(urlsplit(bench.url).netloc)) as connection:
        connection.request("POST", "/v1/scenarios/read?name=my.yaml", data)
        wait_for(lambda: has_workers(1), "the worker's start")
    wait_for(lambda: has_workers(0), "the worker's end")
