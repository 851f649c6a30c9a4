"""Starting, listing, comparing, exporting and deleting runs."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import pytest
from playwright.sync_api import Page, expect

import cfemu
from cfemu.deployment.launcher import LocalDeployment
from cfemu.testing.bench import Bench
from cfemu_shared.scenario.saved import saved_values
from cfemu_shared.sizes import size_text
from tests.cpu.dashboard.driving import SMALL, chart_values, download, download_result, expect_round, read_chart
from tests.store.support import change

Finished = Callable[..., str]
Show = Callable[..., str]


def choose_file(page: Page, name: str, data: bytes) -> None:
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Choose a scenario file").press("Enter")
    chooser.value.set_files({"name": name, "mimeType": "text/plain", "buffer": data})


def started(page: Page, label: str) -> dict[str, Any]:
    page.get_by_role("button", name="Start run").click()
    expect(page.locator("#run-label")).to_have_text(label)
    expect(page.locator("#run-status")).to_have_text("complete")
    return download_result(page)


def test_a_preset_fills_the_form_and_shows_its_rates(page: Page, show: Show) -> None:
    show(network=SMALL)
    form = page.locator("#start")
    expect(form.get_by_label("Preset or file")).to_have_value("paper")
    form.get_by_label("Preset or file").select_option("book")
    expect(form.get_by_label("Scheme")).to_have_value("pool")
    expect(form.get_by_label("Side (m)")).to_have_value("1000")
    form.get_by_label("APs").fill("8")
    form.get_by_label("UEs").fill("4")
    result = started(page, "pool, 4 UEs, 8 APs")
    assert result["scenario"] == saved_values(cfemu.Scenario.load("book", {"network.aps": 8, "network.ues": 4}))

    metrics = result["rounds"][0]["metrics"]
    for direction in ("Uplink", "Downlink"):
        mean, low = (metrics[f"se_{direction.lower()}_{statistic}"] for statistic in ("avg", "p5"))
        expect(page.locator("#figures div").filter(has_text=direction).locator("dd").first).to_have_text(f"{mean:.3g}")
        np.testing.assert_allclose(chart_values(page, f"{direction} rate", 1), [[mean, low]], rtol=1e-5)


def test_a_file_starts_with_the_changes_of_the_form(page: Page, show: Show) -> None:
    show(network=SMALL)
    choose_file(page, "site.toml", b"network.ap_positions = 'aps.csv'")
    expect(page.locator("#start-error")).to_contain_text(re.compile("site.toml was not loaded.*'aps.csv'", re.S))
    expect(page.get_by_label("Preset or file")).to_have_value("paper")

    text = f"seed = {2**63 - 1}\r\nradio.snr_db = inf\r\n[network]\r\nap_positions = [[0, 0], [9, 9]]\r\nues = 3\r\n"
    choose_file(page, "site.toml", text.encode("utf-16"))
    expect(page.locator("#start").get_by_label("APs")).to_have_value("2")
    expect(page.locator("#start-error")).to_be_hidden()
    page.locator("#start").get_by_label("Rounds").fill("2")
    scenario = started(page, "site.toml")["scenario"]
    assert (scenario["seed"], scenario["rounds"], scenario["mobility"]) == (2**63 - 1, 2, None)
    assert (scenario["radio"]["snr_db"], scenario["network"]["ap_positions"]) == (None, [[0, 0], [9, 9]])


def test_an_installed_scheme_is_offered_and_runs(page: Page, tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    package = tmp_path / "own-1.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Metadata-Version: 2.1\nName: own\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[cfemu.schemes]\nfirst-link = own_scheme:schedule\n")
    (tmp_path / "own_scheme.py").write_text("import cfemu\nschedule = lambda problem: cfemu.Schedule([0], [0], [0])\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with LocalDeployment(1, 1) as deployment:
        page.goto(deployment.url)
        form = page.locator("#start")
        expect(form.get_by_label("Scheme").locator("option")).to_contain_text(
            ["aps", "ci", "master-ap", "pool", "first-link"]
        )
        form.get_by_label("Scheme").select_option("first-link")
        form.get_by_label("Rounds").fill("1")
        assert started(page, "first-link, 100 UEs, 75 APs")["summary"]["links"] == 1


def test_compared_runs_have_a_legend_and_survive_a_reload(page: Page, show: Show, finished: Finished) -> None:
    other = finished({"label": "combs"}, rounds=2, network=SMALL, scheduler={"scheme": "ci"})
    show({"label": "shifts"}, rounds=2, network=SMALL)
    expect(page.locator("#run-legend")).to_be_hidden()
    page.get_by_label("Compare combs").check()
    page.reload()
    expect(page.get_by_label("Compare combs")).to_be_checked()
    expect(page.locator("#run-legend li")).to_have_text(["■ shifts", "■ combs"])
    names = [line.partition(":")[0] for line in read_chart(page, "Signalling", 1)[0]]
    assert names == ["Round 0", "shifts, offsets", "shifts, releases", "combs, offsets", "combs, releases"]
    expect(page.locator("#comparison tbody tr").first.locator("th, td")).to_have_text(["scheduler.scheme", "aps", "ci"])

    page.get_by_role("link", name="combs").click()
    expect(page.locator("#run-label")).to_have_text("combs")
    expect(page.locator("#comparison")).to_be_hidden()
    assert download_result(page)["id"] == other


def test_a_run_is_deleted_only_once_that_is_confirmed(page: Page, show: Show, http: httpx.Client) -> None:
    run_id = show({"label": "doomed"}, network=SMALL)
    page.get_by_label("Compare doomed").check()
    for refusal in ("Escape", "Enter"):
        page.get_by_label("Delete doomed").click()
        page.keyboard.press(refusal)
        expect(page.locator("#deletion")).to_be_hidden()
    assert download_result(page)["id"] == run_id

    page.get_by_role("button", name="Delete this run").click()
    page.get_by_role("button", name="Delete for good").click()
    expect(page.get_by_role("link", name="doomed")).to_have_count(0)
    expect(page.locator("#welcome")).to_be_visible()
    expect(page.locator("#run-error")).to_be_hidden()
    assert http.get(f"/v1/runs/{run_id}").status_code == 404
    assert run_id not in page.evaluate("location.href")


def test_a_damaged_run_is_named_shows_no_other_in_its_place_and_is_deleted(page: Page, tmp_path: Path) -> None:
    with Bench(1, 1, store=tmp_path / "runs.sqlite") as bench:
        good, bad = (bench.run({"network": SMALL}) for _ in range(2))
        with bench.killed("cpu"):
            change(tmp_path / "runs.sqlite", "UPDATE runs SET run = '{' WHERE id = ?", bad["id"])
        page.goto(f"{bench.url}/#{good['id']}")
        expect_round(page, 0)
        expect(page.locator(f"#run-{good['id']}")).to_contain_text(size_text(good["size_bytes"]))
        page.get_by_role("link", name="(damaged)").click()
        expect(page.locator("#run-error")).to_contain_text(f"run {bad['id']} is damaged in the store")
        expect(page.locator("#run")).to_be_hidden()
        page.get_by_label("Delete (damaged)").click()
        page.get_by_role("button", name="Delete for good").click()
        expect(page.get_by_role("link", name="(damaged)")).to_have_count(0)
        page.goto("about:blank")


def test_each_table_downloads(page: Page, show: Show, http: httpx.Client) -> None:
    run_id = show(network=SMALL)
    for entry in ("Rounds", "Links", "UEs"):
        table = http.get(f"/v1/runs/{run_id}/view/{entry.lower()}.csv").content
        assert download(page, f"{entry} (CSV)") == (f"cfemu-{run_id}-{entry.lower()}.csv", table)
    page.locator("#downloads summary").click()
    page.keyboard.press("Escape")
    expect(page.locator("#download")).to_be_hidden()


def test_the_run_list_stays_in_a_small_window_and_a_phone_needs_no_side_scroll(page: Page, show: Show) -> None:
    page.set_viewport_size({"width": 1280, "height": 720})
    show({"label": "x" * 200}, network=SMALL, radio={"powers": "absolute"}, data={})
    expect(page.locator("#runs a").first).to_be_in_viewport()
    page.locator(".chart:visible").last.scroll_into_view_if_needed()
    expect(page.locator("header")).not_to_be_in_viewport()
    expect(page.locator("#runs a").first).to_be_in_viewport()

    page.set_viewport_size({"width": 360, "height": 720})
    expect_round(page, 0)
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_an_empty_file_is_loaded_with_a_warning(page: Page, show: Show) -> None:
    show(network=SMALL)
    choose_file(page, "blank.toml", b"# seed = 2")
    expect(page.locator("#source-warning")).to_contain_text("blank.toml is empty")
    choose_file(page, "seeded.toml", b"seed = 2")
    expect(page.locator("#source-warning")).to_be_hidden()
