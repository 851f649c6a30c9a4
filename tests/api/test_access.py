"""Who may call what: the token, Host and Origin."""

import json
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import pytest

from cfemu.testing.bench import Bench, Role
from cfemu.testing.waiting import PATIENCE_S
from cfemu_shared.errors import InputError
from cfemu_shared.http.settings import CpuSettings, HostSettings, ServiceSettings, Settings
from tests.faults.programs import called, started


@pytest.mark.parametrize("role", ["ap", "ue"])
@pytest.mark.parametrize("authorization", [None, b"Bearer wrong", b"Bearer", "Bearer é".encode()])
def test_every_route_of_a_host_needs_the_token(
    bench: Bench, http: httpx.Client, role: Role, authorization: bytes | None
) -> None:
    url, headers = bench.service(role).url, {b"authorization": authorization} if authorization else {}
    paths = http.get(f"{url}/openapi.json").json()["paths"]
    routes = [(method, path) for path, methods in paths.items() for method in methods if path.startswith("/v1/")]
    assert len(routes) == {"ap": 7, "ue": 8}[role]
    for method, path in routes:
        assert http.request(method, url + re.sub("{.*}", "run", path), headers=headers).status_code == 401
    assert http.get(f"{url}/healthz").json()["service"] == role


@pytest.mark.parametrize(("scheme", "status"), [("bearer", 204), ("BEARER", 204), ("Bearer ", 204), ("Basic", 401)])
def test_the_scheme_may_be_in_any_case_but_not_the_token(
    bench: Bench, http: httpx.Client, scheme: str, status: int
) -> None:
    url = f"{bench.service('ue').url}/v1/sessions/none"
    assert http.delete(url, headers={"authorization": f"{scheme} {bench.token}"}).status_code == status
    assert http.delete(url, headers={"authorization": f"{scheme} {bench.token.swapcase()}"}).status_code == 401


def test_nobody_registers_a_host_without_the_token(bench: Bench, http: httpx.Client) -> None:
    refused = http.post("/v1/nodes", json={"id": "stranger", "kind": "ue", "url": f"{bench.url}/stranger"})
    assert (refused.status_code, refused.headers["www-authenticate"]) == (401, "Bearer")
    assert "stranger" not in [node["id"] for node in bench.cpu.nodes()]


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"host": "localhost:1234"}, 200),
        ({"host": "[::1]:1234", "origin": "http://[::1]:1234"}, 200),
        ({"host": "elsewhere.example"}, 403),
        ({"host": "127.0.0.1.elsewhere.example"}, 403),
        ({"host": "192.0.2.1"}, 403),
        ({"host": "[broken"}, 403),
        ({"origin": "http://elsewhere.example"}, 403),
        ({"origin": "http://127.0.0.1:1"}, 403),
        ({"origin": "null"}, 403),
    ],
)
def test_user_routes_refuse_a_foreign_host_or_origin(http: httpx.Client, headers: dict[str, str], status: int) -> None:
    assert [http.get(path, headers=headers).status_code for path in ("/v1/runs", "/metrics", "/")] == [status] * 3


def test_a_form_of_a_web_page_cannot_start_a_run(http: httpx.Client) -> None:
    assert http.post("/v1/runs", content="{}", headers={"content-type": "text/plain"}).status_code == 422


def test_an_exposed_cpu_needs_the_token_from_users_too(tmp_path: Path) -> None:
    # It only believes that it is published beyond loopback.
    settings = {"port": 0, "published_on": "0.0.0.0", "allowed_hosts": "lab.example", "store": tmp_path / "runs"}
    with started("serve", "cpu", token="secret", **settings) as cpu:
        assert cpu.stderr is not None
        url = json.loads(cpu.stderr.readline())["message"].removeprefix("listening on ")
        with httpx.Client(base_url=url, trust_env=False, verify=False, timeout=PATIENCE_S) as http:
            open_paths, guarded_paths = ("/healthz", "/"), ("/v1/runs", "/v1/nodes", "/metrics")
            assert [http.get(path).status_code for path in open_paths + guarded_paths] == [200] * 2 + [401] * 3
            http.headers["authorization"] = "Bearer secret"
            names = ("lab.example", "192.0.2.1", "elsewhere.example")
            assert [http.get("/v1/runs", headers={"host": name}).status_code for name in names] == [200, 200, 403]
        status, _, err = called("runs", "list", cpu=url, token="wrong")
    assert (status, "CFEMU_TOKEN" in err) == (2, True)


@pytest.mark.parametrize("kind", [CpuSettings, HostSettings])
def test_services_bind_to_loopback_by_default(kind: type[ServiceSettings]) -> None:
    assert (kind().host, kind().exposed, kind(host="0.0.0.0").exposed) == ("127.0.0.1", False, True)


def test_services_that_start_together_create_one_token(tmp_path: Path) -> None:
    settings = Settings(token=None, token_file=tmp_path / "new" / "token")
    with ThreadPoolExecutor(8) as pool:
        tokens = set(pool.map(lambda _: settings.require_token(), range(8)))
    assert tokens == {settings.token_file.read_text()}


@pytest.mark.parametrize("content", [b"two words", "é".encode(), b"\xff"])
def test_a_token_file_that_fits_no_header_is_refused_and_kept(tmp_path: Path, content: bytes) -> None:
    (tmp_path / "token").write_bytes(content)
    with pytest.raises(InputError, match="one word of ASCII"):
        Settings(token=None, token_file=tmp_path / "token").require_token()
    assert (tmp_path / "token").read_bytes() == content
