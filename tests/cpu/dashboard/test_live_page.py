import re
from collections.abc import Callable
from pathlib import Path

import httpx
import pytest
from playwright.sync_api import Page, expect

import cfemu
from cfemu.testing.bench import Bench
from cfemu.testing.results import assert_same_results
from cfemu.testing.waiting import wait_for
from tests.cpu.dashboard.driving import (
    chart,
    colour_at,
    download,
    download_result,
    drag,
    expect_round,
    on_map,
    open_id,
    press,
    read_chart,
    step_to,
)

Paused = Callable[..., str]

EVENT_COLOUR = [0x7A, 0x3F, 0xB8]


def expect_logged(page: Page, text: str | re.Pattern[str]) -> None:
    expect(page.locator("#log li").filter(has_text=text)).to_have_count(1)


def expect_acted(page: Page, text: str) -> None:
    expect_logged(page, re.compile(rf"^Round \d+: {text}"))


def marked_pixels(page: Page, title: str) -> int:
    count = """(canvas, colour) => {
        const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        const matches = (index) => colour.every((value, channel) => Math.abs(data[index + channel] - value) < 8);
        return data.filter((_, index) => index % 4 === 0 && matches(index)).length;
    }"""
    return int(chart(page, title).locator("canvas").evaluate(count, EVENT_COLOUR))


def test_a_live_network_is_changed_loses_a_host_and_replays(page: Page, tmp_path: Path) -> None:
    with Bench(2, 1) as bench:
        page.goto(bench.url)
        page.get_by_role("button", name="Start live network").click()
        expect(page.locator("#round-shown")).to_have_text(re.compile("^[1-9]"))
        expect(page.locator("#late")).to_have_text(re.compile(r"real time: \d+ late round"))
        run_id = open_id(page)

        # Paused, so that no UE walks away from under the pointer.
        press(page, "Pause run")
        expect(page.locator("#run-status")).to_have_text("paused")
        last = bench.pause(run_id)
        step_to(page, last)
        view = httpx.get(f"{bench.url}/v1/runs/{run_id}/view/rounds/{last}", trust_env=False).json()
        page.locator("#map").click(position=on_map(page, view["aps"]["x_m"][4], view["aps"]["y_m"][4]))
        drag(page, (view["ues"]["x_m"][3], view["ues"]["y_m"][3]), (55, 5))
        press(page, "Resume run")
        expect(page.locator("#profile-summary")).to_contain_text("This AP is down")
        expect_acted(page, "UE 3 to")
        page.locator("#control-loss").fill("30")
        expect_acted(page, "control.loss = 0.3")

        with bench.killed("ap"):
            expect_acted(page, "fault of")
        page.locator("#fronthaul-rate").fill("20")
        expect_acted(page, "fronthaul.rate_mbps = 100")
        press(page, "Stop run")
        expect(page.locator("#run-status")).to_have_text("cancelled")
        result = download_result(page)
        (tmp_path / "result.json").write_bytes(download(page, "Result (JSON)")[1])

    ap_down, move, _, slow = result["scenario"]["events"]
    assert (ap_down["ap"], move["ue"], move["position_m"]) == (4, 3, pytest.approx([55, 5], abs=0.3))
    assert result["incidents"]
    throughput_mbps = [entry["metrics"]["throughput_mbps"] for entry in result["rounds"]]
    assert throughput_mbps[slow["round"]] < throughput_mbps[0] / 2
    assert_same_results(cfemu.run(tmp_path / "result.json", mode="inprocess", links=True), result)


def test_a_click_switches_an_ap_unless_it_is_only_to_choose_it(page: Page, paused: Paused) -> None:
    paused()
    box = page.locator("#map")
    box.click(position=on_map(page, 20, 40), modifiers=["Shift"])
    expect(page.locator("#ap")).to_have_value("AP 2")
    page.get_by_label("A click switches a node").uncheck()
    box.click(position=on_map(page, 0, 0))
    expect(page.locator("#ap")).to_have_value("AP 0")
    page.get_by_label("A click switches a node").check()
    box.click(position=on_map(page, 40, 0))
    expect(page.locator("#log li")).to_have_text(["Round 1 (to come): AP 1 down"])
    expect(page.locator("#profile-summary")).to_contain_text("2 windows")
    assert marked_pixels(page, "Throughput") == 0

    step_to(page, 1)
    expect(page.locator("#profile-summary")).to_contain_text("This AP is down")
    assert colour_at(page, 40, 0) == "#ffffff"
    assert marked_pixels(page, "Throughput") > 0
    assert [tip[2:] for tip in read_chart(page, "Throughput", 2)] == [[], ["AP 1 down"]]
    # Three in a row, each of which must know of the one before.
    box.click(position=on_map(page, 40, 0), click_count=3)
    expect(page.locator("#log li")).to_contain_text(["AP 1 up", "AP 1 down", "AP 1 up", "AP 1 down"])


def test_a_click_changes_nothing_in_a_past_round_or_in_a_paused_study(page: Page, paused: Paused) -> None:
    def click_then_change(x_m: float, y_m: float, name: str) -> None:
        page.locator("#map").click(position=on_map(page, x_m, y_m))
        expect(page.locator("#ap")).to_have_value(name)
        # Changes keep their order, so one from the click would be in the log by now.
        page.locator("#control-loss").press("ArrowRight")
        expect_logged(page, "control.loss = 0.01")
        expect(page.locator("#log li")).to_have_count(1)

    paused()
    step_to(page, 1)
    page.locator("#round").press("Home")
    expect_round(page, 0)
    click_then_change(20, 40, "AP 2")
    expect_round(page, 1)

    paused(realtime=False, rounds=5)
    click_then_change(40, 0, "AP 1")


def test_keys_do_all_that_the_pointer_does(page: Page, paused: Paused) -> None:
    paused()
    page.get_by_label("Access point").press("End")
    press(page, "Take AP down")
    page.get_by_label("Chosen UE").press("Home")
    press(page, "Switch UE off")
    expect(page.locator("#switch-ue")).to_have_text("Switch UE on")
    page.get_by_label("Chosen UE").press("End")
    expect(page.locator("#switch-ue")).to_have_text("Switch UE off")
    page.get_by_label("New x (m)").fill("12.5")
    page.get_by_label("New y (m)").fill("30")
    page.keyboard.press("Enter")
    page.locator("#fronthaul-loss").press("ArrowRight")
    for key in ("Home", "End"):
        page.locator("#fronthaul-rate").press(key)
    expect(page.locator("#log li")).to_have_count(6)

    step_to(page, 1)
    expect(page.locator("#ue-facts")).to_contain_text("at (12.5, 30.0) m")
    expect(page.locator("#figures div").filter(has_text="APs down").locator("dd")).to_have_text(["1", "1 UE off"])
    assert download_result(page)["scenario"]["events"] == [
        {"round": 1} | event
        for event in (
            {"ap": 2, "target": "ap", "state": "down"},
            {"ue": 0, "state": "down"},
            {"ue": 1, "position_m": [12.5, 30]},
            {"set": {"fronthaul.loss": 0.01}},
            {"set": {"fronthaul.rate_mbps": 1}},
            {"set": {"fronthaul.rate_mbps": None}},
        )
    ]


def test_the_page_shows_the_settings_of_each_round(page: Page, paused: Paused, http: httpx.Client) -> None:
    def set_key(key: str, value: str) -> None:
        page.get_by_label("Key to change").fill(key)
        page.get_by_label("Its new value").fill(value)
        page.keyboard.press("Enter")

    def ideal_points() -> int:
        return (page.locator("#ideal-points").get_attribute("d") or "").count("M")

    run_id = paused()
    set_key("seed", "2")
    expect(page.locator("#change-error")).to_contain_text("cannot change in mid-run")
    set_key("data.modulation", "16qam")
    expect_logged(page, "data.modulation")
    expect(page.locator("#change-error")).to_be_hidden()
    http.post(f"/v1/runs/{run_id}/events", json={"set": {"fronthaul.rate_mbps": 123}})
    expect(page.locator("#fronthaul-rate-value")).to_have_text("123 Mbit/s")

    step_to(page, 1)
    assert ("16qam" in page.locator("#data-facts").inner_text(), ideal_points()) == (True, 16)
    page.locator("#round").press("Home")
    expect_round(page, 0)
    assert ("qpsk" in page.locator("#data-facts").inner_text(), ideal_points()) == (True, 4)


def test_pausing_the_playback_leaves_the_run_going(page: Page, paused: Paused, http: httpx.Client) -> None:
    run_id = paused()
    page.locator("#play").click()
    press(page, "Resume run")
    expect(page.locator("#round-shown")).to_have_text(re.compile(r"^0 / ([3-9]|\d\d+)$"))
    press(page, "Pause run")
    expect(page.locator("#run-status")).to_have_text("paused")
    press(page, "Live")
    expect_round(page, http.post(f"/v1/runs/{run_id}/pause").json()["rounds_done"] - 1)


def test_the_page_follows_the_kept_rounds_and_counts_the_late_ones(
    page: Page, paused: Paused, http: httpx.Client
) -> None:
    # No round can be played over HTTP in a millisecond.
    run_id = paused(keep_rounds=3, timing={"round_ms": 1, "deadline_ms": 0})
    press(page, "Resume run")
    wait_for(lambda: http.get(f"/v1/runs/{run_id}?limit=0").json()["first_round"] > 5, "rounds to be dropped")
    press(page, "Pause run")
    expect(page.locator("#run-status")).to_have_text("paused")
    # A round may still be in play. This route answers once it is stored.
    head = http.post(f"/v1/runs/{run_id}/pause").json()
    expect_round(page, head["rounds_done"] - 1)
    assert head["rounds_late"] > 5
    expect(page.locator("#late")).to_contain_text(f": {head['rounds_late']:,} late rounds")
    kept = range(head["first_round"], head["rounds_done"])
    assert [tip[0] for tip in read_chart(page, "Throughput", 3)] == [f"Round {index}" for index in kept]
    page.locator("#round").press("Home")
    expect_round(page, kept[0])
    expect(page.locator("#run-error")).to_be_hidden()
