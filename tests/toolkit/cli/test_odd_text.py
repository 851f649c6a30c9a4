"""Names that are too long, and text that is not Unicode, get a message and no traceback."""

import httpx
import pytest

import cfemu
from cfemu.cli import live, runs
from cfemu.deployment.client import CpuClient
from cfemu.deployment.server import listen
from cfemu.testing.waiting import PATIENCE_S
from cfemu_shared.files.keys import DATA_KEYS

# What Python makes of a command line in Latin-1.
NOT_UTF_8 = b"caf\xe9".decode(errors="surrogateescape")


@pytest.mark.parametrize("key", DATA_KEYS)
@pytest.mark.parametrize("suffix", [".csv", ".mat", ".npz", ".xlsx", ".gpx", ""])
@pytest.mark.parametrize("stem", ["a" * 300, "a\0", "~\0/a", "\ud800", "~\ud800/a"], ids=ascii)
def test_a_file_name_that_cannot_exist(key, suffix, stem):
    with pytest.raises(cfemu.InputError, match=key):
        cfemu.Scenario.load("paper", {key: stem + suffix})


@pytest.mark.parametrize("stem", ["a" * 300, "a\0", "~\0/a", "\ud800"], ids=ascii)
def test_the_other_paths(stem, tmp_path):
    for call in (
        lambda: cfemu.Scenario.load(f"{stem}.toml"),
        lambda: cfemu.Scenario.load("paper", {"scheduler.scheme": f"{stem}.py:schedule"}),
        lambda: cfemu.run(mode="inprocess", out=tmp_path / stem),
        lambda: cfemu.sweep("paper", {"seed": [1, 2]}, out=tmp_path / stem),
    ):
        with pytest.raises(cfemu.InputError):
            call()


@pytest.mark.parametrize(
    "text",
    [
        r'seed: "\UFFFFFFFF"',
        r'seed: "\U00110000"',
        r'seed: "\ud800"',
        r'"\ud800": 1',
        r'preset: "\ud800"',
        r'network: {ue_names: ["\ud800"]}',
        r'scheduler: {scheme: "\ud800"}',
        r'scheduler: {options: {"\ud800": 1}}',
        r'events: [{round: 0, set: {"\ud800": 1}}]',
        r'events: [{round: 0, set: {"radio.\ud800": 1}}]',
        r'events: [{round: 0, set: {"seed.\ud800": 1}}]',
    ],
)
def test_an_escape_that_is_no_character(bench, tmp_path, text):
    (tmp_path / "my.yaml").write_text(text)
    with pytest.raises(cfemu.InputError) as refusal:
        cfemu.Scenario.load(tmp_path / "my.yaml")
    assert str(refusal.value).encode()
    url = f"{bench.url}/v1/scenarios/read?name=my.yaml"
    assert httpx.post(url, content=text, trust_env=False, timeout=PATIENCE_S).status_code == 422


def test_a_label_an_id_and_an_address_on_the_command_line(bench):
    for call in (
        lambda: live.start(cpu=bench.url, label=NOT_UTF_8),
        lambda: runs.cancel(NOT_UTF_8, bench.url),
        lambda: runs.export(NOT_UTF_8, bench.url),
        lambda: live.watch(NOT_UTF_8, bench.url),
        lambda: CpuClient(f"{bench.url}/{NOT_UTF_8}"),
    ):
        with pytest.raises(cfemu.InputError, match=r"caf\\udce9' is not UTF-8"):
            call()
    with pytest.raises(cfemu.InputError, match="no name of a host"):
        listen(NOT_UTF_8, 0)
    with pytest.raises(cfemu.InputError, match="is not the URL of a CPU"):
        CpuClient("http://127.0.0.1:99999")
    assert bench.cpu.runs(0, 1)["total"] == 0


@pytest.mark.parametrize("escaped", ["caf%E9", "%ED%A0%80"])
def test_a_label_and_an_id_over_http(bench, escaped):
    with httpx.Client(base_url=bench.url, trust_env=False, timeout=PATIENCE_S) as http:
        assert http.get(f"/v1/runs/{escaped}").status_code == 422
        refused = http.post(f"/v1/runs?paused=true&label={escaped}", json={})
    assert refused.status_code == 422
    assert "label: is not UTF-8" in refused.json()["error"]


@pytest.mark.parametrize("values", [[1, 10**400], [1, 16**5000], [1, 2, "...", 16**5000]], ids=["400", "hex", "dots"])
def test_a_number_that_no_axis_can_hold(values):
    with pytest.raises(cfemu.InputError, match=r"^grid: "):
        cfemu.sweep("paper", {"network.ap_height_m": values})
