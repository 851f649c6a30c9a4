"""A live session from the command line."""

import json
import signal

import pandas as pd
import pytest

import cfemu
from tests.faults.programs import called, started
from tests.live.scenarios import SMALL, assert_replays

pytestmark = pytest.mark.slow


@pytest.fixture
def runs(bench):
    return lambda *arguments: called("runs", *arguments, cpu=bench.url)


def test_a_session(bench, runs):
    settings = ["rounds=endless", "network.aps=4", "network.ues=10", "network.area_m=50", "mobility.speed_mps=9"]
    run = runs("start", "--paused", "--realtime", *(f"--set={each}" for each in settings))[1].strip()
    with started("runs", "watch", run, "--from-round=0", cpu=bench.url) as watcher:
        printed = [
            runs("step", run, "--rounds=2")[1],
            runs("change", run, "--set", "control.loss=0.5", "--set", "fronthaul.rate_mbps=inf")[1],
            runs("change", run, "--ap=1", "--target=control", "--state=down")[1],
            runs("change", run, "--ue=2", "--position-m=-10,20.5")[1],
            runs("change", run, '{"ue": 3, "state": "down"}')[1],
            runs("step", run)[1],
        ]
        assert runs("resume", run)[1].startswith(f"Run {run} is running, with ")
        bench.wait(run, rounds=5)
        assert runs("pause", run)[1].startswith(f"Run {run} is paused, with ")
        runs("cancel", run)
        watched = watcher.communicate()[0]
    lines = "".join(printed).splitlines()
    assert lines[2:6] == [
        "from round 2 on: control.loss = 0.5, fronthaul.rate_mbps = null",
        "from round 2 on: the control channel of AP 1 is down",
        "from round 2 on: UE 2 moves to (-10, 20.5) m",
        "from round 2 on: UE 3 is down",
    ]
    result = json.loads(runs("export", run)[1])
    metrics = result["rounds"][2]["metrics"]
    assert lines[6].startswith(f"round 2: {metrics['working_links']} of {metrics['links']} links work")
    assert (watcher.returncode, watched.splitlines()[:7]) == (0, lines)
    assert watched.splitlines()[-1].startswith(f"Run {run} is cancelled, with {result['rounds_done']} rounds")
    assert_replays(result)


def test_a_link_is_changed_and_cut_and_the_captures_are_fetched(runs, tmp_path):
    links = [{"node": "ap0", "to": "Hall B"}, {"node": "ap1", "to": "cpu"}, {"node": "Hall B", "to": "cpu"}]
    scenario = {
        "rounds": 3,
        "network": {"rx_power_dbm": [[-40, -40]]},
        "radio": {"powers": "absolute"},
        "fronthaul": {"links": links},
        "data": {"split": "7.2", "quantiser": "bfp", "symbols": 2},
    }
    (tmp_path / "hall.json").write_text(json.dumps(scenario))
    run = runs("start", str(tmp_path / "hall.json"), "--paused", "--trace", "--pcap")[1].strip()
    runs("step", run)
    printed = runs("change", run, "--set", "fronthaul.links.Hall B.rate_mbps=1000")[1]
    assert printed == "from round 1 on: fronthaul.links.Hall B.rate_mbps = 1000\n"
    runs("step", run)
    status, _, err = runs("change", run, "--link", "hall b", "--state", "down")
    assert (status, "no link is called 'hall b'" in err) == (2, True)
    assert runs("change", run, "--link", "Hall B", "--state", "down")[1] == "from round 2 on: link Hall B is down\n"
    assert "1 AP cut off" in runs("step", run)[1]

    assert runs("export", run, "--out", str(tmp_path / "out"), "--trace", "--pcap")[0] == 0
    hall = pd.read_csv(tmp_path / "out/fronthaul_links.csv").query("node == 'Hall B' and direction == 'up'")
    assert (hall["down"].tolist(), (hall["load"] > 0).tolist()[:2]) == ([False, False, True], [False, True])
    cfemu.run(tmp_path / "out/result.json", mode="inprocess", out=tmp_path / "local", trace=True, pcap=True)
    for name in ("trace.jsonl", "fronthaul.pcap", "aps.csv"):
        assert (tmp_path / "out" / name).read_bytes() == (tmp_path / "local" / name).read_bytes()


def test_ctrl_c_ends_the_watch_and_not_the_run(bench):
    run = bench.start(SMALL | {"rounds": "endless"}, realtime=True)
    with started("runs", "watch", run, "--json", cpu=bench.url) as watcher:
        assert json.loads(watcher.stdout.readline())["kind"] == "round"
        watcher.send_signal(signal.SIGINT)
        assert (watcher.communicate()[1], watcher.returncode) == ("", 0)
    assert bench.cpu.head(run)["status"] == "running"


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["--set=radio.subcarriers=32"], "radio.subcarriers: cannot change in mid-run"),
        (["--ue=1", "--position-m=here"], "position_m"),
        (["ap 3 down"], "is not an event in JSON"),
        (['{"set": {"control.loss": 0.1}}', "--set=radio.snr_db=3"], "not as both"),
        ([], "an event has"),
    ],
)
def test_a_bad_change_is_bad_input(bench, runs, arguments, complaint):
    status, _, err = runs("change", bench.start(SMALL, paused=True), *arguments)
    assert (status, complaint in err) == (2, True)
