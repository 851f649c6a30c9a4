"""The commands, as real processes."""

import json
import signal
import socket
import subprocess
import sys

import httpx
import psutil
import pytest

from cfemu.testing.waiting import wait_for
from tests.faults.programs import services_of

CFEMU = [sys.executable, "-m", "cfemu"]
PATIENCE_S = 120


def cfemu(*arguments, **options):
    return subprocess.run([*CFEMU, *map(str, arguments)], capture_output=True, text=True, timeout=180, **options)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_run_prints_a_summary_of_the_papers_network_over_http(tmp_path):
    (tmp_path / "shared.py").write_text("raise SystemExit('not ours')")
    done = subprocess.run([*CFEMU, "run"], capture_output=True, text=True, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    for word in ("75 APs, 100 UEs", "5th percentile", "Jain", "theory", "offset bits", "HTTP requests", "complete"):
        assert word in done.stdout


def test_the_measured_network_runs_over_http(deployment, public_data):
    matrix = public_data / "indoor-ble" / "rx_power_dbm.csv"
    settings = ["--set", f"network.rx_power_dbm={matrix}", "--set", "scheduler.threshold_dbm=-80"]
    done = cfemu("run", "--json", "--links", "--cpu", deployment.url, *settings)
    result = json.loads(done.stdout)
    (entry,) = result["rounds"]
    assert (result["scenario"]["network"]["ues"], result["scenario"]["network"]["aps"]) == (81, 12)
    assert entry["wire"]["requests"] > 0
    assert all(link["rx_power_dbm"] >= -80 and link["ap_name"].startswith("sensor") for link in entry["links"])
    assert entry["metrics"]["mse"] == pytest.approx(entry["metrics"]["mse_theory"], rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["run", "--set", "radio.snr=3"], "nearest known key is radio.snr_db"),
        (["run", "--set", "rounds"], "rounds"),
        (["run", "missing.toml"], "missing.toml"),
        (["run", "--trace"], "--out"),
        (["run", "--cpu", "ftp://127.0.0.1"], "not the URL of a CPU"),
        (["run", "--mode", "inprocess", "--cpu", "127.0.0.1:1"], "cannot go with"),
        (["serve", "cpu", "--cpu", "http://127.0.0.1:1"], "not a setting"),
        (["serve", "ap", "--log-level", "loud"], "--log-level: must be"),
    ],
)
def test_bad_input_exits_with_2_and_no_traceback(arguments, complaint):
    done = cfemu(*arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert complaint in done.stderr
    assert "Traceback" not in done.stderr


def test_a_missing_argument_is_bad_input():
    done = cfemu("serve")
    assert done.returncode == 2
    assert "Missing argument" in done.stderr


@pytest.mark.slow
def test_a_taken_port_and_an_absent_cpu_are_explained():
    with socket.socket() as taken:
        taken.bind(("127.0.0.1", 0))
        port = taken.getsockname()[1]
        absent = cfemu("run", "--cpu", f"http://127.0.0.1:{port}")
        taken.listen()
        busy = cfemu("up", "--port", port)
    assert absent.returncode == 1
    assert f"no answer from the CPU at http://127.0.0.1:{port}" in absent.stderr
    assert busy.returncode == 2
    assert f"cannot listen on 127.0.0.1:{port}" in busy.stderr


@pytest.mark.slow
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_process_outlives_a_run(ending):
    command = [*CFEMU, "run", "--set", "rounds=100000"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as launcher:
        try:
            parent = psutil.Process(launcher.pid)
            ue = wait_for(lambda: services_of(launcher.pid).get("ue"), "the last service", PATIENCE_S)
            # The AP hosts connect to the UE host only once rounds are being played.
            wait_for(
                lambda: sum(c.status == psutil.CONN_ESTABLISHED for c in ue.net_connections()) >= 3,
                "rounds",
                PATIENCE_S,
            )
            children = parent.children(recursive=True)
            launcher.send_signal(ending)
            wait_for(lambda: all(map(is_gone, children)), "the services to end", PATIENCE_S)
            assert "Traceback" not in launcher.communicate(timeout=60)[1]
            assert launcher.returncode != 0
        finally:
            launcher.kill()


@pytest.mark.slow
def test_up_serves_runs_replaces_a_dead_host_and_stops_at_ctrl_c():
    with subprocess.Popen([*CFEMU, "up", "--port", "0", "--ap-hosts", "1"], stdout=subprocess.PIPE, text=True) as up:
        try:
            url = up.stdout.readline().split()[-1].rstrip("/")
            assert len(httpx.get(f"{url}/v1/nodes", trust_env=False).json()["nodes"]) == 2
            services_of(up.pid)["ap"].kill()
            assert json.loads(cfemu("run", "--cpu", url, "--json").stdout)["status"] == "complete"
            children = psutil.Process(up.pid).children(recursive=True)
            up.send_signal(signal.SIGINT)
            assert up.wait(60) == 0
            assert all(map(is_gone, children))
        finally:
            up.kill()


@pytest.mark.slow
def test_init_writes_a_scenario_that_runs_and_never_overwrites(tmp_path):
    path = tmp_path / "mine.toml"
    assert cfemu("init", path).returncode == 0
    assert json.loads(cfemu("run", path, "--mode", "inprocess", "--json").stdout)["summary"]["links"] > 0
    path.write_text("seed = 2")
    assert cfemu("init", path).returncode == 2
    assert path.read_text() == "seed = 2"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "heavy"),
    [
        ("import cfemu.cli.commands", "numpy pydantic httpx"),
        ("import cfemu_ap.app, cfemu_ue.app", "numba scipy pandas"),
    ],
)
def test_heavy_libraries_load_only_where_they_are_needed(code, heavy):
    loaded = subprocess.check_output([sys.executable, "-c", f"{code}, sys; print(*sys.modules)"], text=True)
    assert not set(heavy.split()) & set(loaded.split())
