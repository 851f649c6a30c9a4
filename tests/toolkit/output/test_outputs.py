import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat
from sigmf import sigmffile

import cfemu
from cfemu.output import prepare_folder, write_outputs
from cfemu.output.frames import result_frames
from cfemu.output.plots import result_figures
from cfemu_shared.errors import InputError, NotFoundError
from cfemu_shared.world.path_loss import median_rx_power_dbm

pytestmark = pytest.mark.slow

UE_NAMES = ["=SUM(A1)", r"$\nocommand$", "Zürich 北京"]
NAMED = {
    "rounds": 2,
    "network": {"ap_names": ["roof", "-hall"], "ue_names": UE_NAMES, "area_m": 15},
    "radio": {"antennas": 2, "powers": "absolute"},
    "spectral_efficiency": {},
}
TABLES = {"result.json", "result.mat", "rounds.csv"}
ROWS = {"links.csv", "ues.csv", "aps.csv", "fronthaul_links.csv"}


def run(settings: dict[str, Any], **options: Any) -> dict[str, Any]:
    return cfemu.run(cfemu.Scenario(**settings), mode="inprocess", **options)


def names(folder: Path) -> set[str]:
    return {file.name for file in folder.iterdir()} - {".cfemu-files.json"}


def figures(*stems: str) -> set[str]:
    return {f"{stem}.{suffix}" for stem in stems for suffix in ("png", "pdf")}


@pytest.fixture(scope="module")
def full(tmp_path_factory: pytest.TempPathFactory) -> tuple[Path, dict[str, Any]]:
    folder = tmp_path_factory.mktemp("out") / "new" / "v1.0"
    return folder, run(NAMED, out=folder, links=True, trace=True, iq=True)


@pytest.fixture(scope="module")
def plain() -> dict[str, Any]:
    """A result with no plot, which is quick to write."""
    return run({"network": {"aps": 2, "ues": 2}})


def test_a_full_run_writes_every_file(full: tuple[Path, dict[str, Any]]) -> None:
    folder, result = full
    captures = ROWS | {"trace.jsonl", "iq.sigmf-meta", "iq.sigmf-data"}
    plots = figures("map", "mse", "connectivity", "rounds", "spectral_efficiency", "powers")
    assert names(folder) == TABLES | captures | plots
    assert json.loads((folder / "result.json").read_text()) == result
    messages = [json.loads(line) for line in (folder / "trace.jsonl").read_text().splitlines()]
    assert sum(message["kind"] == "grant" for message in messages) == 2 * result["summary"]["links"]


def test_the_tables_hold_the_result(full: tuple[Path, dict[str, Any]]) -> None:
    folder, result = full
    rows = [row for entry in result["rounds"] for row in entry["links"]]
    links = pd.read_csv(folder / "links.csv", converters={"mse": float, "rx_power_dbm": float})
    matlab = loadmat(folder / "result.mat", simplify_cells=True)
    for column in ("mse", "rx_power_dbm", "offset"):
        assert links[column].tolist() == matlab["links"][column].tolist() == [row[column] for row in rows]
    assert set(links["ap_name"]) == {"roof", "'-hall"}
    assert pd.read_csv(folder / "ues.csv")["ue_name"].tolist() == ["'=SUM(A1)", *UE_NAMES[1:]] * 2
    assert matlab["ues"]["ue_name"].tolist() == UE_NAMES * 2
    assert matlab["rounds"]["mse"].tolist() == [entry["metrics"]["mse"] for entry in result["rounds"]]


def test_sigmf_reads_back_the_samples(tmp_path: Path) -> None:
    result = run(NAMED)
    samples = (np.arange(3 * 2 * 80) * (1 + 2j)).astype(np.complex64).reshape(3, 2, 80)
    rounds = [
        {"ap": np.array([0, 1]), "slot": np.array([0, 1]), "samples": samples[:2]},
        {"ap": np.array([1]), "slot": np.array([1]), "samples": samples[2:]},
    ]
    write_outputs(tmp_path, result, None, rounds)
    recording = sigmffile.fromfile(tmp_path / "iq.sigmf-meta")
    recording.validate()
    assert recording.get_global_field("core:sample_rate") == 64 * 120e3
    assert [(c["cfemu:round"], c["cfemu:ap"]) for c in recording.get_captures()] == [(0, 0), (0, 1), (1, 1)]
    for row, capture in enumerate(recording.get_captures()):
        np.testing.assert_array_equal(recording.read_samples(capture["core:sample_start"], 80).T, samples[row])


@pytest.mark.parametrize("mobility", [None, {"trace": [[0, 0, 1, 2], [1, 0, 9, 9]]}])
def test_the_map_shows_the_positions_that_the_run_used(mobility: dict[str, Any] | None) -> None:
    settings = {"network": {"aps": 5, "ues": 5, "area_m": 20}, "radio": {"shadowing_db": 0}, "mobility": mobility}
    scenario, result = cfemu.Scenario(**settings), run(settings, links=True)
    figure = dict(result_figures(scenario, result_frames(result["rounds"])))["map"]
    segments_m = np.array(figure.axes[0].collections[0].get_segments())
    power_dbm = median_rx_power_dbm(np.sum(np.diff(segments_m, axis=1) ** 2, axis=(1, 2)), scenario.radio)
    np.testing.assert_allclose(power_dbm, [row["rx_power_dbm"] for row in result["rounds"][0]["links"]], atol=1e-3)


def test_a_link_that_wraps_around_leaves_the_map_at_both_edges() -> None:
    places = {"ap_positions": [[1, 10]], "ue_positions": [[19, 12], [4, 10]]}
    settings = {"network": places | {"area_m": 20, "wrap_around": True}}
    frames = result_frames(run(settings, links=True)["rounds"])
    (axes,) = dict(result_figures(cfemu.Scenario(**settings), frames))["map"].axes
    segments_m = sorted(segment.tolist() for segment in axes.collections[0].get_segments())
    assert segments_m == [[[1, 10], [-1, 12]], [[1, 10], [4, 10]], [[21, 10], [19, 12]]]


@pytest.mark.parametrize(
    ("network", "plots"),
    [
        ({"aps": 1, "ues": 1, "area_m": 1e6}, ["map", "connectivity"]),
        ({"rx_power_dbm": [[None]]}, ["links", "connectivity"]),
    ],
)
def test_a_run_without_links(tmp_path: Path, network: dict[str, Any], plots: list[str]) -> None:
    run({"network": network, "rounds": 2}, out=tmp_path, links=True, iq=True)
    assert names(tmp_path) == TABLES | ROWS | figures("rounds", *plots)
    assert pd.read_csv(tmp_path / "links.csv")["mse"].empty


def test_a_run_without_rounds(tmp_path: Path, plain: dict[str, Any]) -> None:
    write_outputs(tmp_path, plain | {"rounds": [], "summary": {}}, [], [])
    assert names(tmp_path) == TABLES | {"trace.jsonl"}
    assert pd.read_csv(tmp_path / "rounds.csv")["round"].empty


def test_a_measured_matrix_gets_no_made_up_map(tmp_path: Path) -> None:
    network = {"rx_power_dbm": [[-50, None], [-55, -40], [None, -45]], "ue_names": UE_NAMES}
    run({"network": network}, out=tmp_path, links=True)
    assert names(tmp_path) == TABLES | ROWS | figures("links", "mse", "connectivity")


def test_a_new_run_removes_the_old_files_and_no_others(
    tmp_path: Path, full: tuple[Path, dict[str, Any]], plain: dict[str, Any]
) -> None:
    for file in full[0].iterdir():
        (tmp_path / file.name).write_bytes(file.read_bytes())
    (tmp_path / "notes.csv").write_text("mine")
    write_outputs(tmp_path, plain, None, None)
    assert names(tmp_path) == TABLES | {"notes.csv"}


@pytest.mark.parametrize("name", ["ues.csv", "rounds.csv"], ids=["the user's own", "edited since"])
def test_a_file_of_the_user_stops_the_run_before_it_starts(tmp_path: Path, plain: dict[str, Any], name: str) -> None:
    write_outputs(tmp_path, plain, None, None)
    (tmp_path / name).write_text("mine")
    rounds_done: list[int] = []
    with pytest.raises(InputError, match=f"holds {name}, which cfemu did not write"):
        run(NAMED, out=tmp_path, progress=rounds_done.append)
    assert not rounds_done
    assert (tmp_path / name).read_text() == "mine"


def test_a_failed_export_leaves_the_earlier_run_whole(tmp_path: Path, plain: dict[str, Any]) -> None:
    def broken_trace() -> Iterator[str]:
        yield "{}\n"
        raise NotFoundError("gone")

    write_outputs(tmp_path, plain, None, None)
    with pytest.raises(NotFoundError):
        write_outputs(tmp_path, plain | {"label": "second"}, broken_trace(), None)
    assert names(tmp_path) == TABLES
    assert json.loads((tmp_path / "result.json").read_text()) == plain


@pytest.mark.parametrize(("path", "message"), [("file", "is a file, not a folder"), ("file/below", "cannot write to")])
def test_a_folder_that_cannot_be_made_is_bad_input(tmp_path: Path, path: str, message: str) -> None:
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=message):
        prepare_folder(tmp_path / path)


def nine_of_ten_down(network: dict[str, Any]) -> tuple[cfemu.Scenario, dict[str, Any]]:
    events = [{"round": 2, "ap": ap, "state": "down"} for ap in range(1, 10)]
    speed = {"speed_mps": 0 if "rx_power_dbm" in network else 30}
    settings = {"rounds": 3, "network": network, "radio": {"shadowing_db": 0}, "mobility": speed, "events": events}
    return cfemu.Scenario(**settings), run(settings, links=True)


@pytest.mark.parametrize("older_release", [False, True])
def test_the_map_of_a_broken_network_is_of_its_outage_and_shows_the_damage(older_release: bool) -> None:
    scenario, result = nine_of_ten_down({"aps": 10, "ues": 20, "area_m": 50})
    frames = result_frames(result["rounds"])
    if older_release:
        del frames["links"]["working"], frames["ues"]["working_connectivity"]
    (axes,) = dict(result_figures(scenario, frames))["map"].axes
    drawn = {collection.get_label(): collection for collection in axes.collections}
    left = [row for row in result["rounds"][2]["links"] if row["ap"] == 0]
    counts = {label: len(drawn[label].get_offsets()) for label in ("AP", "AP down", "UE", "unserved UE")}
    assert counts == {"AP": 1, "AP down": 9, "UE": len(left), "unserved UE": 20 - len(left)}
    assert axes.get_title().endswith(f"{len(left)} working; 9 of 10 APs down")
    segments_m = np.array(drawn["link"].get_segments())
    power_dbm = median_rx_power_dbm(np.sum(np.diff(segments_m, axis=1) ** 2, axis=(1, 2)), scenario.radio)
    np.testing.assert_allclose(power_dbm, [row["rx_power_dbm"] for row in left], atol=1e-3)


def test_the_other_plots_of_a_broken_network_show_the_damage() -> None:
    scenario, result = nine_of_ten_down({"rx_power_dbm": np.full((3, 10), -50), "taps": np.ones((3, 10), int)})
    drawn = dict(result_figures(scenario, result_frames(result["rounds"])))
    working, broken = (image.get_array().count(axis=0).tolist() for image in drawn["links"].axes[0].images)
    assert (working, broken) == ([3] + [0] * 9, [0] + [3] * 9)
    lines = {line.get_label(): list(line.get_ydata()) for axes in drawn["rounds"].axes for line in axes.lines}
    assert (lines["mean, planned"], lines["mean, working"]) == ([10] * 3, [10, 10, 1])
    assert lines["all planned links"][2] == pytest.approx(0.9, abs=0.01)
    assert drawn["connectivity"].axes[0].get_legend_handles_labels()[1] == ["planned, mean 10", "working, mean 7"]


@pytest.mark.parametrize(
    ("settings", "title"),
    [
        ({}, "Round 0: 6 links"),
        (
            {"events": [{"round": 3, "ap": 0, "target": "control", "state": "down"}]},
            "Round 3: 6 links planned, 3 working",
        ),
        ({"fronthaul": {"delay_ms": 20}, "mobility": {"speed_mps": 0}}, "Round 1: 6 links"),
    ],
)
def test_the_round_that_is_drawn_is_typical_of_the_outage_or_else_of_the_run(settings, title):
    settings = settings | {"rounds": 5, "network": {"rx_power_dbm": [[-50, -50]] * 3}}
    drawn = dict(result_figures(cfemu.Scenario(**settings), result_frames(run(settings, links=True)["rounds"])))
    assert drawn["links"].axes[0].get_title() == title
