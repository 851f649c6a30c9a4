"""Services started one by one with `cfemu serve`, and what they log."""

import json
import os
import stat
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from cfemu.deployment.client import CpuClient
from cfemu.deployment.server import listen
from cfemu.testing.waiting import wait_for
from tests.faults.programs import started, stopped
from tests.faults.scenarios import STATEFUL, assert_undisturbed

pytestmark = pytest.mark.slow


def test_hosts_before_the_cpu_and_a_run_before_its_hosts(tmp_path: Path) -> None:
    listener, url = listen("127.0.0.1", 0)
    listener.close()
    settings = {"token_file": tmp_path / "token", "cpu": url, "log_level": "debug", "host_wait_s": 300}
    with ExitStack() as stack:
        ap = stack.enter_context(started("serve", "ap", **settings))
        assert ap.stderr is not None
        assert any("not registered" in line for line in ap.stderr)
        where = ("--port", str(urlsplit(url).port), "--store", str(tmp_path / "runs.sqlite"))
        cpu = stack.enter_context(started("serve", "cpu", *where, **settings))
        client = stack.enter_context(CpuClient(url))
        (node,) = wait_for(client.nodes, "the AP host")
        run_id = client.start(STATEFUL.replace({"rounds": 2}))
        ue = stack.enter_context(started("serve", "ue", **settings))
        client.wait(run_id)
        result = client.result(run_id, links=True)
        logs = {"ap": stopped(ap), "ue": stopped(ue), "cpu": stopped(cpu)}

    assert result["status"] == "complete"
    assert_undisturbed(result)
    assert urlsplit(node["url"]).hostname == "127.0.0.1"
    assert os.name != "posix" or stat.S_IMODE((tmp_path / "token").stat().st_mode) == 0o600
    for service, log in logs.items():
        entries = [json.loads(line) for line in log.splitlines()]
        assert {entry["service"] for entry in entries} == {service}
        assert {0, 1} <= {entry.get("round") for entry in entries if entry.get("run") == run_id}
        assert "error" not in {entry["level"] for entry in entries}
        assert (tmp_path / "token").read_text() not in log
