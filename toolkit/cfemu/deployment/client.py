"""A blocking client of the CPU's user routes."""

import io
import json
import math
import os
import re
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Self
from urllib.parse import quote

import httpx
import numpy as np

from cfemu_shared.arrays import Arrays
from cfemu_shared.errors import BusyError, CfemuError, ConflictError, HostError, InputError, NotFoundError, encodable
from cfemu_shared.http.failures import Failure, is_gateway_error
from cfemu_shared.progress import report
from cfemu_shared.scenario import Change, Scenario

Json = dict[str, Any]

# A CPU that restarts takes its runs up again, so a client waits for it this long.
_PATIENCE_S = 30
_POLL_S = 0.5
# The answer comes when the round is over, which may be after a recovery. Deleting a large run takes long too.
_ROUND_TIMEOUT = httpx.Timeout(1800, connect=5)


class CpuClient:
    """A connection to a CPU, for a `with` block. A refusal raises `InputError`, and no answer `HostError`."""

    def __init__(self, url: str, token: str | None = None) -> None:
        _require_unicode("the CPU's URL", url)
        self.url = url if "://" in url else f"http://{url}"
        try:
            address = httpx.URL(self.url)
        except (httpx.InvalidURL, UnicodeError) as error:
            raise InputError(f"{url!r} is not the URL of a CPU: {error}") from None
        if address.scheme not in ("http", "https") or not address.host or (address.port or 0) >= 2**16:
            raise InputError(f"{url!r} is not the URL of a CPU, such as http://127.0.0.1:8000")
        self._has_answered = False
        self._http = httpx.Client(
            base_url=address,
            headers={"authorization": f"Bearer {token}"} if token else None,
            timeout=httpx.Timeout(120, connect=5),
            trust_env=False,
            verify=trusted_certificates(address),
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._http.close()

    def nodes(self) -> list[Json]:
        return list(self._json("GET", "/v1/nodes")["nodes"])

    def start(self, scenario: Scenario, **options: bool | str) -> str:
        """Starts a run, and returns its id. `options` are the query parameters of `POST /v1/runs`."""
        _require_unicode("the label", str(options.get("label", "")))
        # Without its defaults, a scenario that uses no new key also suits the CPU of an older release.
        body, headers = scenario.model_dump_json(exclude_defaults=True), {"content-type": "application/json"}
        return str(self._json("POST", "/v1/runs", content=body, headers=headers, params=options)["id"])

    def head(self, run_id: str, wait_s: float = 0) -> Json:
        """Returns the status, the progress and the summary of a run."""
        query = {"limit": 0, "links": False, "scenario": False, "wait_s": wait_s}
        return self._json("GET", _path(run_id), params=query)

    def wait(self, run_id: str, progress: Callable[[int], None] | None = None) -> None:
        """Waits until the run has ended. `progress` is told the number of finished rounds."""
        while True:
            head = self.patiently(lambda: self.head(run_id, _POLL_S))
            if progress:
                progress(head["rounds_done"])
            if share := head.get("round_progress"):
                report(share)
            if head["status"] != "running":
                return

    def patiently(self, call: Callable[[], Json]) -> Json:
        """Repeats a call that is safe to repeat, for as long as a CPU may take to restart."""
        deadline_s = math.inf
        while True:
            try:
                return call()
            except HostError:
                deadline_s = min(deadline_s, time.monotonic() + _PATIENCE_S)
                if time.monotonic() > deadline_s:
                    raise
                time.sleep(_POLL_S)

    def problem(self, run_id: str) -> Json:
        return self._json("GET", _path(run_id, "/problem"), timeout=_ROUND_TIMEOUT)

    def terms(self, run_id: str, request: Json, **options: bool) -> Json:
        return self._json("POST", _path(run_id, "/terms"), json=request, params=options, timeout=_ROUND_TIMEOUT)

    def step(self, run_id: str, request: Json, **options: bool) -> Json:
        return self._json("POST", _path(run_id, "/step"), json=request, params=options, timeout=_ROUND_TIMEOUT)

    def pause(self, run_id: str) -> Json:
        return self._json("POST", _path(run_id, "/pause"), timeout=_ROUND_TIMEOUT)

    def resume(self, run_id: str) -> Json:
        return self._json("POST", _path(run_id, "/resume"))

    def change(self, run_id: str, change: Change) -> Json:
        """Makes a live change, and returns it as an event with its round."""
        return self._json("POST", _path(run_id, "/events"), json=change.model_dump(mode="json", exclude_unset=True))

    def events(self, run_id: str, offset: int) -> Json:
        return self._json("GET", _path(run_id, "/events"), params={"offset": offset})

    def stream(self, run_id: str, from_round: int = 0) -> Iterator[tuple[str, Json]]:
        """Yields the kind and the content of each message until the run's end. It outlasts a restart of the CPU."""
        headers: dict[str, str] = {}
        deadline_s = -math.inf
        while True:
            try:
                query = {"from_round": from_round}
                with self._request("GET", _path(run_id, "/stream"), params=query, headers=headers) as response:
                    deadline_s = math.inf
                    for message in _server_sent_events(response.iter_lines()):
                        headers["last-event-id"] = message["id"]
                        yield message["event"], json.loads(message["data"])
                        if message["event"] == "end":
                            return
            except HostError:
                deadline_s = min(deadline_s, time.monotonic() + _PATIENCE_S)
                if time.monotonic() > deadline_s:
                    raise
            time.sleep(_POLL_S)

    def result(self, run_id: str, links: bool = False) -> Json:
        with self._downloading(run_id):
            return self._json("GET", _path(run_id, "/export"), params={"links": links})

    def runs(self, offset: int, limit: int) -> Json:
        return self._json("GET", "/v1/runs", params={"offset": offset, "limit": limit})

    def cancel(self, run_id: str) -> Json:
        return self._json("POST", _path(run_id, "/cancel"))

    def delete(self, run_id: str) -> None:
        with self._request("DELETE", _path(run_id), timeout=_ROUND_TIMEOUT):
            pass

    def trace(self, run_id: str) -> Iterator[str]:
        with self._downloading(run_id), self._request("GET", _path(run_id, "/trace")) as response:
            yield from response.iter_text()

    def pcap(self, run_id: str) -> Iterator[bytes]:
        with self._downloading(run_id), self._request("GET", _path(run_id, "/pcap")) as response:
            yield from response.iter_bytes()

    def iq(self, run_id: str, round_index: int) -> Arrays:
        with (
            self._request("GET", _path(run_id, f"/rounds/{round_index}/iq")) as response,
            np.load(io.BytesIO(response.read())) as file,
        ):
            return dict(file)

    @contextmanager
    def _downloading(self, run_id: str) -> Iterator[None]:
        """Explains a download that breaks off without a reason, by asking the CPU whether the run is still there."""
        try:
            yield
        except HostError:
            try:
                with suppress(HostError):
                    self.head(run_id)
            except NotFoundError:
                raise NotFoundError(f"run {run_id} was deleted during its download") from None
            raise

    def _json(self, method: str, path: str, **options: Any) -> Json:
        with self._request(method, path, **options) as response:
            response.read()
            try:
                return dict(response.json())
            except (ValueError, TypeError):
                raise InputError(f"{self.url} does not answer like a cfemu CPU") from None

    @contextmanager
    def _request(self, method: str, path: str, **options: Any) -> Iterator[httpx.Response]:
        try:
            with self._http.stream(method, path, **options) as response:
                self._has_answered = True
                if not response.is_success:
                    raise self._refusal(response.status_code, response.read())
                yield response
        except httpx.HTTPError as error:
            reason = re.sub(r"^\[\w+ -?\d+\] ", "", str(error)).rstrip(".")
            # A CPU that was there has ended or restarts, and starting another would not bring its run back.
            is_absent = isinstance(error, httpx.ConnectError | httpx.ConnectTimeout) and not self._has_answered
            advice = f". {_advice(self._http.base_url, reason)}" if is_absent else ""
            raise HostError(f"no answer from the CPU at {self.url}: {reason}{advice}", self.url) from None

    def _refusal(self, status: int, body: bytes) -> CfemuError:
        if is_gateway_error(status, body):
            return HostError(f"no answer from the CPU at {self.url}: its proxy answered {status}", self.url)
        failure = Failure.parse(body)
        if status == 422:
            return InputError(failure.error, [{"key": p.key, "message": p.message} for p in failure.problems])
        kinds = {404: NotFoundError, 409: ConflictError, 429: BusyError}
        kind = kinds.get(status, InputError if status < 500 else CfemuError)
        return kind(f"{self.url} answered {status}: {failure.error}")


def trusted_certificates(address: httpx.URL) -> ssl.SSLContext | bool:
    """Returns httpx's `verify` for an address. It honours `SSL_CERT_FILE`, which `trust_env=False` would ignore."""
    # Plain HTTP has no use for certificates, and loading them takes 30 ms.
    if address.scheme != "https":
        return False
    try:
        return httpx.create_ssl_context()
    except OSError as error:
        path = os.environ.get("SSL_CERT_FILE")
        raise InputError(f"SSL_CERT_FILE must name a file of PEM certificates, not {path!r}: {error}") from None


def _advice(address: httpx.URL, reason: str) -> str:
    """Tells what to do about a CPU that has never answered."""
    from cfemu_shared.http.settings import CPU_PORT, is_loopback

    if "CERTIFICATE_VERIFY_FAILED" in reason:
        return "To trust a certificate of your own, name its file in SSL_CERT_FILE"
    if address.port is None:
        return f"The address names no port, and a CPU's is {CPU_PORT} by default. `cfemu up` starts one on this machine"
    port = "" if address.port == CPU_PORT else f" --port {address.port}"
    if is_loopback(address.host):
        return f"Start one with `cfemu up{port}` in another terminal, or name another with --cpu"
    return f"Check the address, or start one there with `cfemu serve cpu --host 0.0.0.0{port}`"


def _server_sent_events(lines: Iterator[str]) -> Iterator[dict[str, str]]:
    """Yields the fields of each message. The CPU writes one field a line, and an empty line after the last."""
    fields: dict[str, str] = {}
    for line in lines:
        name, _, value = line.partition(": ")
        if name:
            fields[name] = value
        elif fields and not line:
            yield fields
            fields = {}


def _require_unicode(what: str, text: str) -> None:
    if encodable(text) != text:
        raise InputError(f"{what} {text[:200]!r} is not UTF-8. Type it again, in a terminal that is set to UTF-8")


def _path(run_id: str, rest: str = "") -> str:
    _require_unicode("the run's id", run_id)
    return f"/v1/runs/{quote(run_id, safe='').replace('.', '%2E') or '-'}{rest}"
