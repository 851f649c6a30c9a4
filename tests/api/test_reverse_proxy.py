"""The clients of the services and of the toolkit, behind a reverse proxy on loopback that adds TLS."""

import os
import shutil
import ssl
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import httpx
import pytest

import cfemu
from cfemu.deployment.client import CpuClient
from cfemu.testing.bench import Bench
from cfemu.testing.check import check
from cfemu.testing.waiting import PATIENCE_S
from cfemu_shared.errors import CfemuError, HostError, InputError

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")]

PAGE = b"<html>The upstream server is down</html>"
OUTAGE = [(502, PAGE), (503, PAGE), (504, PAGE), (502, b'{"error": "bad gateway"}')]

# A service reads SSL_CERT_FILE when it starts. The proxy closes each connection, and no later one may load it again.
CALLS_OF_A_SERVICE = """
import asyncio, os, sys
from cfemu_shared.http.client import Client

async def main():
    client = Client("token", 300)
    try:
        await client.send("GET", sys.argv[1], "/healthz")
        del os.environ["SSL_CERT_FILE"]
        print(await client.send("GET", sys.argv[1], "/healthz"))
    finally:
        await client.close()

asyncio.run(main())
"""


@pytest.fixture(scope="module")
def certificate(tmp_path_factory: pytest.TempPathFactory) -> Path:
    path = tmp_path_factory.mktemp("tls") / "certificate.pem"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=proxy"
    options = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", path.with_suffix(".key"), "-out", path]
    subprocess.run([*request.split(), *options], check=True, capture_output=True)
    return path


@pytest.fixture(autouse=True)
def _trusting(certificate: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    monkeypatch.setattr("cfemu.deployment.client._POLL_S", 0.01)


@contextmanager
def proxy(upstream: str, certificate: Path) -> Iterator[tuple[str, list[tuple[int, bytes]]]]:
    """Yields its URL and a list of answers. While the list has any, the proxy gives the next in place of upstream's."""
    own_answers: list[tuple[int, bytes]] = []
    http = httpx.Client(base_url=upstream, trust_env=False, verify=False, timeout=PATIENCE_S)

    class Forwarder(BaseHTTPRequestHandler):
        def forward(self) -> None:
            content = self.rfile.read(int(self.headers.get("content-length", 0)))
            if own_answers:
                status, body = own_answers.pop(0)
            else:
                response = http.request(self.command, self.path, content=content, headers=self.headers.items())
                status, body = response.status_code, response.content
            self.send_response(status)
            self.send_header("content-length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        do_GET = do_POST = do_PUT = do_DELETE = forward

    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, certificate.with_suffix(".key"))
    with http, ThreadingHTTPServer(("127.0.0.1", 0), Forwarder) as server:
        server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"https://127.0.0.1:{server.server_port}", own_answers
        finally:
            server.shutdown()


def test_a_service_trusts_the_certificate_that_it_was_started_with(bench: Bench, certificate: Path) -> None:
    without = {name: value for name, value in os.environ.items() if name != "SSL_CERT_FILE"}
    with proxy(bench.url, certificate) as (url, _):
        command = [sys.executable, "-c", CALLS_OF_A_SERVICE, url]
        trusting, wary = (subprocess.run(command, env=env, capture_output=True, text=True) for env in (None, without))
    assert '"service":"cpu"' in trusting.stdout
    assert f"HostError: {url} cannot be reached: [SSL: CERTIFICATE_VERIFY_FAILED]" in wary.stderr


def test_the_toolkit_needs_a_trusted_certificate(
    bench: Bench, certificate: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    with proxy(bench.url, certificate) as (url, _):
        with CpuClient(url) as cpu:
            assert len(cpu.nodes()) == len(bench.cpu.nodes())
        monkeypatch.delenv("SSL_CERT_FILE")
        with CpuClient(url) as cpu, pytest.raises(HostError, match=r"CERTIFICATE_VERIFY_FAILED.*in SSL_CERT_FILE"):
            cpu.nodes()


@pytest.mark.parametrize("suffix", [".missing", ".key"])
def test_a_file_without_certificates_is_bad_input_only_for_https(
    bench: Bench, certificate: Path, monkeypatch: pytest.MonkeyPatch, suffix: str
) -> None:
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate.with_suffix(suffix)))
    with pytest.raises(InputError, match="SSL_CERT_FILE must name a file of PEM certificates"):
        CpuClient(bench.url.replace("http", "https"))
    with CpuClient(bench.url) as cpu:
        assert cpu.nodes()


def test_a_client_waits_through_the_errors_of_a_proxy(bench: Bench, certificate: Path) -> None:
    with proxy(bench.url, certificate) as (url, own_answers), CpuClient(url) as cpu:
        run_id = cpu.start(cfemu.Scenario.model_validate({"network": {"aps": 4, "ues": 3}}))
        own_answers += OUTAGE
        cpu.wait(run_id)
        assert not own_answers
        # A stream that ends without its last message, as when the CPU stops.
        own_answers += [(200, b""), *OUTAGE]
        assert [kind for kind, _ in cpu.stream(run_id)][-1] == "end"
        assert not own_answers


def test_a_client_does_not_wait_for_ever(bench: Bench, certificate: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr("cfemu.deployment.client._PATIENCE_S", 0.05)
    with proxy(bench.url, certificate) as (url, own_answers), CpuClient(url) as cpu:
        own_answers += [(502, PAGE)] * 100
        with pytest.raises(HostError, match=f"no answer from the CPU at {url}: its proxy answered 502"):
            cpu.wait("run")


def test_a_client_does_not_wait_through_the_503_of_the_cpu(bench: Bench, certificate: Path) -> None:
    with proxy(bench.url, certificate) as (url, own_answers), CpuClient(url) as cpu:
        own_answers.append((503, b'{"error": "the store hangs", "problems": [], "host": ""}'))
        with pytest.raises(CfemuError, match="answered 503: the store hangs"):
            cpu.wait("run")


def test_the_check_reaches_a_host_and_does_not_blame_it_for_its_proxy(
    bench: Bench, certificate: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    with proxy(bench.service("ue").url, certificate) as (url, own_answers):
        assert not [finding for finding in check("ue", url, bench.token) if finding.difference]
        own_answers.append((502, PAGE))
        with pytest.raises(HostError, match="its proxy answered 502"):
            check("ue", url, bench.token)
        monkeypatch.delenv("SSL_CERT_FILE")
        with pytest.raises(HostError, match="CERTIFICATE_VERIFY_FAILED"):
            check("ue", url, bench.token)
