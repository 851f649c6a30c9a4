"""A run is deleted while it is being read."""

from contextlib import ExitStack

import httpx
import pytest

import cfemu
from cfemu.testing.bench import Bench
from cfemu.testing.waiting import PATIENCE_S
from cfemu_shared.errors import NotFoundError

pytestmark = pytest.mark.slow

# Its downloads are far larger than the buffers of a connection, so the CPU is still at them when the run goes.
LARGE = {"rounds": 8, "network": {"aps": 100, "ues": 200}, "scheduler": {"scheme": "pool", "association": "all"}}


def test_downloads_break_off_and_the_log_says_why(capfd: pytest.CaptureFixture[str]) -> None:
    with Bench(ap_hosts=1, ue_hosts=1, host_timeout_s=PATIENCE_S, log_level="warning") as bench, ExitStack() as stack:
        run_id = bench.cpu.start(cfemu.Scenario(**LARGE), trace=True)
        bench.wait(run_id)
        http = stack.enter_context(httpx.Client(base_url=bench.url, trust_env=False, timeout=PATIENCE_S))
        routes = [f"/v1/runs/{run_id}/{name}" for name in ("export", "trace", "view/links.csv")]
        downloads = [stack.enter_context(http.stream("GET", route)) for route in routes]
        trace = bench.cpu.trace(run_id)
        next(trace)

        bench.cpu.delete(run_id)

        for download in downloads:
            with pytest.raises(httpx.RemoteProtocolError):
                download.read()
        with pytest.raises(NotFoundError, match="was deleted during its download"):
            list(trace)
    log = capfd.readouterr().err
    assert "Traceback" not in log
    assert "ASGI" not in log
    for route in routes:
        assert f"the answer to {route} breaks off: there is no run {run_id}" in log


def test_a_stream_ends_with_the_reason(bench: Bench) -> None:
    run_id = bench.start({"rounds": 5, "network": {"aps": 1, "ues": 1}}, paused=True)
    bench.step(run_id)
    stream = bench.cpu.stream(run_id)
    next(stream)
    bench.cpu.delete(run_id)
    try:
        ((kind, content),) = stream
        assert (kind, content["status"]) == ("end", "cancelled")
    except NotFoundError as error:
        assert run_id in str(error)  # noqa: PT017 (the stream may or may not see the run end before it goes)
