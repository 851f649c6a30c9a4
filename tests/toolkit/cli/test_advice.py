"""What a message advises exists, and helps."""

import ast
import re
import socket
from pathlib import Path

import pytest

import cfemu
from cfemu.deployment.client import CpuClient
from cfemu.deployment.server import listen
from cfemu.wording import counted
from cfemu_cpu.caveats import warnings_of
from cfemu_shared.errors import HostError, InputError
from cfemu_shared.files.keys import DATA_KEYS, FileOptions
from cfemu_shared.http.settings import CpuSettings, HostSettings
from cfemu_shared.problems import known_fields
from cfemu_shared.scenario import Scenario
from tests.faults.programs import finished
from tests.toolkit.cli.commands import COMMANDS, command_in, flags_of

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[3]


@pytest.fixture(scope="module")
def texts():
    """Every string in the source, with an f-string's fields as "…"."""
    found = []
    for folder in ("shared", "cpu_service", "ap_service", "ue_agent", "toolkit"):
        for path in (ROOT / folder).rglob("*.py"):
            nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
            formatted = [node for node in nodes if isinstance(node, ast.JoinedStr)]
            pieces = {piece for node in formatted for piece in node.values}
            found += ["".join(p.value if isinstance(p, ast.Constant) else "…" for p in n.values) for n in formatted]
            found += [n.value for n in nodes if isinstance(n, ast.Constant) and n not in pieces]
    return [text for text in found if isinstance(text, str) and " " in text]


def named(pattern, texts):
    names = {name for text in texts for name in re.findall(pattern, text)}
    assert names
    return names


def test_each_flag_that_the_source_names_exists(texts):
    assert named(r"(?<![\w-])--[a-z][a-z-]+", texts) <= {flag for name in COMMANDS for flag in flags_of(name)}


def test_each_command_line_that_the_source_names_has_the_flags_of_its_command(texts):
    for line in named(r"(?:`|: )(cfemu [^`\n]+)", texts):
        name, rest = command_in(re.split(r"[ …|]+", line.strip(" …")))
        assert not hasattr(COMMANDS[name], "commands") or rest in ([], ["--help"]), line
        assert {word for word in rest if word.startswith("--")} <= flags_of(name), line


def test_each_key_variable_and_page_that_the_source_names_exists(texts):
    keys = {*dict(known_fields(Scenario)), *DATA_KEYS}
    sections = "|".join({key.partition(".")[0] for key in keys if "." in key})
    code = [text for text in texts if ">>>" in text]
    assert named(rf"(?<![\w./-])(?:{sections})\.(?!(?:py|md|csv)\b)[a-z_]+\b(?![(…])", set(texts) - set(code)) <= keys
    variables = {f"CFEMU_{name.upper()}" for name in CpuSettings.model_fields | HostSettings.model_fields}
    assert named(r"CFEMU_[A-Z_]+", texts) <= variables
    assert all((ROOT / page).is_file() for page in named(r"docs/[\w-]+\.md", texts))
    plain_words = {"as", "for", "overrules"}
    assert named(r"[Tt]he option ([a-z_]+)", texts) - plain_words <= set(FileOptions.model_fields)


@pytest.fixture
def held_port():
    """It is ours, and refuses connections."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


def test_up_on_a_port_in_use_advises_only_its_own_flag(held_port):
    status, _, err = finished("up", f"--port={held_port}")
    assert (status, re.findall(r"--\w+", err)) == (2, ["--port"])


def test_an_address_that_cannot_be_bound_blames_the_host(monkeypatch):
    def refuse(*_, **__):
        raise OSError(socket.EAI_NONAME, "Name or service not known")

    monkeypatch.setattr(socket, "create_server", refuse)
    with pytest.raises(InputError, match=r"Choose another --host$"):
        listen("misspelt", 0)


def test_a_cpu_that_is_not_there_points_to_up(held_port):
    status, _, err = finished("runs", "list", cpu=f"127.0.0.1:{held_port}")
    assert status == 1
    assert f"Connection refused. Start one with `cfemu up --port {held_port}`" in err


def test_a_cpu_that_was_there_is_not_to_be_started_anew(cfemu_bench):
    with CpuClient(cfemu_bench.url) as client:
        client.nodes()
        with cfemu_bench.killed("cpu"):
            # The first call may still meet the old connection.
            for _ in range(2):
                with pytest.raises(HostError) as refusal:
                    client.nodes()
    assert str(refusal.value).endswith("Connection refused")


def test_a_bad_setting_is_named_as_it_was_given(monkeypatch):
    with pytest.raises(InputError, match=r"^--advertise-url: must be a URL, such as"):
        HostSettings.load(advertise_url="here")
    monkeypatch.setenv("CFEMU_PORT", "high")
    monkeypatch.setenv("CFEMU_TOKEN", "two secrets")
    with pytest.raises(InputError) as refusal:
        HostSettings.load()
    assert str(refusal.value).splitlines() == [
        "CFEMU_TOKEN: must be one word of ASCII characters",
        "CFEMU_PORT: must be a whole number, not 'high'",
    ]


def test_step_and_watch_tell_of_an_empty_mask_once(deployment):
    def runs(*arguments):
        return finished("runs", *arguments, cpu=deployment.url, token=deployment.token)

    weak = Scenario(network={"rx_power_dbm": [[-90.0]]}, rounds=2)
    with deployment.client() as client:
        run = client.start(weak, paused=True)
    for _, _, err in (runs("step", run, "--rounds=2"), runs("watch", run)):
        assert err.count("warning: no link passes the mask") == 1


def idle_keys(preset, settings):
    measured = {"network.rx_power_dbm": [[-50.0]], "radio.correlation": "none"}
    return [text.split()[0] for text in warnings_of([cfemu.Scenario.load(preset, measured | settings)])]


def test_only_the_users_own_keys_are_called_idle_beside_a_preset():
    assert idle_keys("book", {}) == []
    assert idle_keys("book", {"radio.shadowing_db": 6}) == ["radio.shadowing_db"]


def test_a_preset_that_does_nothing_at_all_is_warned_of():
    assert idle_keys("paper-fitted", {}) == ["radio.path_loss_exponent"]


@pytest.mark.parametrize(("count", "text"), [(0, "0 links"), (1.0, "1 link"), (1.5, "1.5 links")])
def test_one_of_a_thing_is_singular(count, text):
    assert counted(count, "link") == text
