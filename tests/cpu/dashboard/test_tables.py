from collections.abc import Callable
from pathlib import Path
from typing import Any

import httpx
import pytest

from cfemu.output.frames import result_frames
from cfemu.output.tables import write_csv
from tests.cpu.dashboard.driving import SMALL

NAMED = {"aps": 2, "ues": 3, "area_m": 20, "ap_names": ["=1+1", "Zürich"], "ue_names": ["@a", 'b,"c"', "d\ne"]}
LINKS = [{"node": "ap0", "to": "=Süd"}, {"node": "ap1", "to": "cpu"}, {"node": "=Süd", "to": "cpu"}]
WIRED = {"network": SMALL | {"aps": 2}, "radio": {"powers": "absolute"}, "data": {}, "fronthaul": {"links": LINKS}}
CASES: dict[str, dict[str, Any]] = {
    "names, data and loss": {"network": NAMED, "radio": {"powers": "absolute"}, "data": {}, "control": {"loss": 0.5}},
    "a switch to blame": WIRED | {"events": [{"round": 1, "link": "=Süd", "state": "down"}]},
    "a switch to blame on the way down": WIRED
    | {"data": {"direction": "downlink"}, "events": [{"round": 1, "link": "=Süd", "state": "down"}]},
    "both directions": WIRED | {"data": {"direction": "both"}},
    "a switch without blame": WIRED,
    "rates": {"network": SMALL, "radio": {"powers": "absolute"}, "spectral_efficiency": {}},
    "the newest rounds": {"network": SMALL, "mobility": {}, "keep_rounds": 2},
    "no link at first": {
        "network": SMALL,
        "scheduler": {"threshold_dbm": 50},
        "events": [{"round": 1, "set": {"scheduler.threshold_dbm": -60}}],
    },
}


@pytest.mark.parametrize("case", CASES)
def test_each_table_is_the_file_that_out_writes(
    http: httpx.Client, finished: Callable[..., str], tmp_path: Path, case: str
) -> None:
    run_id = finished(rounds=3, **CASES[case])
    frames = result_frames(http.get(f"/v1/runs/{run_id}/export").json()["rounds"])
    for table in ("rounds", "links", "ues", "aps", "fronthaul_links"):
        assert len(frames[table]) > 1
        write_csv(tmp_path / table, frames[table])
        assert http.get(f"/v1/runs/{run_id}/view/{table}.csv").content == (tmp_path / table).read_bytes()


@pytest.mark.slow
def test_a_table_has_the_rounds_that_the_charts_leave_out(http: httpx.Client, finished: Callable[..., str]) -> None:
    path = f"/v1/runs/{finished(rounds=501, network={'aps': 1, 'ues': 1})}/view"
    assert http.get(f"{path}/series").json()["stride"] == 2
    lines = http.get(f"{path}/rounds.csv").text.splitlines()
    assert [line.partition(",")[0] for line in lines] == ["round", *map(str, range(501))]


def test_a_run_without_rounds_has_a_header(http: httpx.Client) -> None:
    run_id = http.post("/v1/runs?paused=true", json={"network": SMALL}).json()["id"]
    http.post(f"/v1/runs/{run_id}/cancel")
    assert http.get(f"/v1/runs/{run_id}/view/ues.csv").text == "round,ue,connectivity\r\n"
    assert http.get("/v1/runs/gone/view/ues.csv").status_code == 404
