import json
import shutil
from collections.abc import Callable
from itertools import combinations
from pathlib import Path
from typing import Any

import httpx
from playwright.sync_api import Page, expect

from cfemu.testing.bench import Bench
from tests.cpu.dashboard.driving import (
    SMALL,
    chart,
    colour_at,
    download,
    download_result,
    expect_colour,
    expect_round,
    on_map,
    open_id,
    press,
    step_to,
)

Show = Paused = Callable[..., str]

HALL = "<img src=x> a.b"
AP_COLOUR, RED, LOW, OVER = "#0b6bb0", "#d81f36", "#1a9fb5", "#c4126b"
# The switch stands at (0, 20), and the CPU at (20, 20). AP 3 is behind AP 2.
WIRED: dict[str, Any] = {
    "network": {"ap_positions": [[0, 0], [0, 40], [40, 0], [40, 40]], "ue_positions": [[12, 4], [28, 36]]},
    "radio": {"powers": "absolute"},
    "scheduler": {"threshold_dbm": -95},
    "mobility": {"speed_mps": 0},
    "data": {},
    "fronthaul": {
        "rate_mbps": 10_000,
        "links": [
            {"node": "ap0", "to": HALL},
            {"node": "ap1", "to": HALL},
            {"node": "ap2", "to": "cpu"},
            {"node": "ap3", "to": "ap2"},
            {"node": HALL, "to": "cpu"},
        ],
    },
}
SLOW_HALL = {"set": {f"fronthaul.links.{HALL}.rate_mbps": 100}}
# Notes each text of a canvas's last painting, with its left and right end and its height.
NOTE_TEXTS = """{
    const { reset, fillText } = CanvasRenderingContext2D.prototype;
    CanvasRenderingContext2D.prototype.reset = function () { this.canvas.texts = []; reset.call(this); };
    CanvasRenderingContext2D.prototype.fillText = function (text, x, y) {
        const { actualBoundingBoxLeft: left, actualBoundingBoxRight: right } = this.measureText(text);
        this.canvas.texts.push({ text, left: x - left, right: x + right, y, colour: this.fillStyle });
        fillText.call(this, text, x, y);
    };
}"""


def looks_cut_off(page: Page, x_m: float, y_m: float) -> bool:
    """Its triangle is red on the left, and white on the right."""
    pixel_m = 1 / (on_map(page, 1, 0)["x"] - on_map(page, 0, 0)["x"])
    return [colour_at(page, x_m + side * pixel_m, y_m - 2 * pixel_m) for side in (-3, 2)] == [RED, "#ffffff"]


def test_the_map_shows_the_load_and_who_is_cut_off(page: Page, show: Show) -> None:
    events = [{"round": 1} | SLOW_HALL, {"round": 2, "link": HALL, "state": "down"}]
    show(rounds=4, events=[*events, {"round": 3, "ap": 2, "state": "down"}], **WIRED)
    corners = WIRED["network"]["ap_positions"]
    assert colour_at(page, 10, 20) == LOW
    page.locator("#round").fill("1")
    expect_colour(page, 10, 20, OVER)
    assert [colour_at(page, *place) for place in corners] == [AP_COLOUR] * 4
    page.locator("#round").fill("2")
    expect_round(page, 2)
    assert [looks_cut_off(page, *place) for place in corners] == [True, True, False, False]
    page.locator("#map").hover(position=on_map(page, 0, 40))
    expect(page.locator("#map .tip")).to_contain_text(f"cut off at {HALL}")
    page.locator("#round").fill("3")
    expect_round(page, 3)
    assert [looks_cut_off(page, *place) for place in corners] == [True, True, False, True]
    expect(page.locator("#figures div").filter(has_text="APs down").locator("dd")).to_have_text(["1", "3 cut off"])
    expect(page.locator("img[src=x]")).to_have_count(0)


def test_packets_and_their_causes_are_in_a_small_window(page: Page, show: Show, http: httpx.Client) -> None:
    page.set_viewport_size({"width": 1280, "height": 720})
    events = [{"round": 0} | SLOW_HALL, {"round": 0, "set": {"fronthaul.links.ap3.loss": 0.1}}]
    entry = http.get(f"/v1/runs/{show(events=events, **WIRED)}").json()["rounds"][0]
    on_time, late, lost = (sum(ap[f"packets_{fate}"] for ap in entry["aps"]) for fate in ("on_time", "late", "lost"))
    assert min(on_time, late, lost) > 0
    expect(page.locator("#packets")).to_be_in_viewport(ratio=1)
    expect(page.locator("#fates li")).to_contain_text([f"on time {on_time}", f"late {late}", f"lost {lost}"])
    by_loss, by_queue = (f"{100 * count / (on_time + late + lost):.3g} %" for count in (lost, late))
    expect(page.locator("#causes li")).to_have_text(
        ["outage 0 %", f"loss {by_loss}", "propagation 0 %", f"queue {by_queue}", "jitter 0 %"]
    )
    expect(page.locator("#limit")).to_have_text(f"Limit of the run: queue at {HALL}")

    link = next(row for row in entry["fronthaul_links"] if (row["node"], row["direction"]) == (HALL, "up"))
    facts = f"load {100 * link['load']:,.0f} % of 100 Mbit/s, queue {link['queue_max_ms']:.3g} ms, {link['dropped']} "
    expect(page.locator("#link-facts")).to_contain_text(f"to cpu: {facts}")
    page.get_by_label("Access point").select_option(index=1)
    ap = entry["aps"][1]
    facts = f"{ap['packets_late']} late; longest delay {ap['delay_max_ms']:.3g} ms; queue at {HALL}"
    expect(page.locator("#ap-facts")).to_contain_text(facts)
    expect(page.get_by_label("Fronthaul link")).to_have_value("ap1")
    assert HALL.encode() in download(page, "APs (CSV)")[1]
    assert download(page, "Fronthaul (CSV)")[1].startswith(b"round,node,direction,load,")


def test_the_pointer_and_the_keys_change_a_link(page: Page, paused: Paused) -> None:
    paused(**WIRED)
    box, links = page.locator("#map"), page.get_by_label("Fronthaul link")
    box.click(position=on_map(page, 40, 22), modifiers=["Shift"])
    expect(links).to_have_value("ap3")
    box.click(position=on_map(page, 10, 20))
    expect(page.locator("#switch-link")).to_have_text("Restore link")
    step_to(page, 1)
    expect(page.locator("#limit")).to_contain_text(f"outage at {HALL}")
    box.click(position=on_map(page, 0, 20))
    expect(page.locator("#switch-link")).to_have_text("Cut link")
    page.get_by_role("slider", name="Link rate").fill("20")
    page.get_by_label("Link delay").press("ArrowRight")
    expect(page.locator("#link-delay-value")).to_have_text("1 µs")
    links.press("End")
    expect(page.locator("#link-rate-value")).to_have_text("10 Gbit/s")
    press(page, "Cut link")
    links.press("Home")
    expect(page.locator("#link-rate-value")).to_have_text("100 Mbit/s")
    page.get_by_role("slider", name="Link rate").press("End")
    expect(page.locator("#link-rate-value")).to_have_text("10 Gbit/s")

    step_to(page, 2)
    words = [" cut", " restored", ": rate 100 Mbit/s", ": delay 1 µs", "ap3 cut", ": rate as the others"]
    expect(page.locator("#log li")).to_contain_text(words[::-1])
    assert download_result(page)["scenario"]["events"] == [
        {"round": 1, "link": HALL, "state": "down"},
        {"round": 2, "link": HALL, "state": "up"},
        {"round": 2} | SLOW_HALL,
        {"round": 2, "set": {f"fronthaul.links.{HALL}.delay_ms": 0.001}},
        {"round": 2, "link": "ap3", "state": "down"},
        {"round": 2, "set": {f"fronthaul.links.{HALL}.rate_mbps": None}},
    ]


def test_an_ideal_star_stays_out_of_sight_until_it_breaks(page: Page, show: Show) -> None:
    layer = page.get_by_label("Fronthaul load", exact=True)
    show(rounds=3, network=SMALL, events=[{"round": 1, "link": "ap2", "state": "down"}])
    expect(layer).not_to_be_checked()
    expect(page.locator("#fronthaul")).to_be_hidden()
    page.locator("#round").fill("1")
    expect(layer).to_be_checked()
    page.get_by_role("button", name="Next faulty AP").click()
    expect(page.locator("#ap-facts")).to_have_text("AP 2: cut off")
    layer.uncheck()
    page.locator("#round").fill("2")
    expect_round(page, 2)
    expect(layer).not_to_be_checked()


def test_an_ap_without_an_access_link_has_the_shared_one(page: Page, show: Show) -> None:
    show(network=SMALL, fronthaul={"shared": True, "per_ap": [{"ap": 1, "rate_mbps": 5}]})
    for ap, link, facts in ((1, "ap1", "to shared: load"), (2, "shared", "no limit")):
        page.get_by_label("Access point").select_option(index=ap)
        expect(page.get_by_label("Fronthaul link")).to_have_value(link)
        expect(page.locator("#link-facts")).to_contain_text(facts)


def test_the_numbers_of_the_papers_aps_do_not_overlap(page: Page, show: Show) -> None:
    page.add_init_script(NOTE_TEXTS)
    page.set_viewport_size({"width": 1280, "height": 720})
    show()
    texts = page.locator("#map canvas").evaluate("canvas => canvas.texts")
    numbers = [text for text in texts if text["colour"] == AP_COLOUR]
    assert len({text["text"] for text in numbers}) >= 70
    for one, other in combinations(numbers, 2):
        assert abs(one["y"] - other["y"]) >= 9 or one["right"] < other["left"] or other["right"] < one["left"]


def test_each_event_has_its_own_row_and_its_label_is_at_its_line(page: Page, show: Show) -> None:
    page.add_init_script(NOTE_TEXTS)
    rounds = [0, 1, 1, 9, 10]
    show(rounds=11, network=SMALL, events=[{"round": at, "ap": ap, "state": "down"} for ap, at in enumerate(rounds)])
    painted = chart(page, "Faults").locator("canvas").evaluate("canvas => canvas.texts")
    # Of equal texts the lowest stays, which is that of the axis of the rounds.
    texts = {each["text"]: each for each in sorted(painted, key=lambda each: each["y"])}
    first_px, last_px = ((texts[tick]["left"] + texts[tick]["right"]) / 2 for tick in ("0", "10"))
    labels = [texts[f"AP {ap} down"] for ap in range(5)]
    assert min(abs(one["y"] - other["y"]) for one, other in combinations(labels, 2)) >= 11
    for label, at in zip(labels, rounds, strict=True):
        line_px = first_px + (last_px - first_px) * at / 10
        assert min(abs(label[end] - line_px) for end in ("left", "right")) < 7


def test_the_form_starts_a_tree_and_a_comparison_names_its_links(page: Page, show: Show, http: httpx.Client) -> None:
    show({"label": "listed hall"}, **WIRED)
    form = page.locator("#start")
    form.get_by_text("More settings").click()
    expect(form.get_by_label("Group size")).to_be_hidden()
    form.get_by_label("Topology").select_option("tree")
    for label, text in {"APs": "5", "Rounds": "1", "Group size": "2", "Trunk rate (Mbit/s)": "7", "Label": "t"}.items():
        form.get_by_label(label, exact=True).fill(text)
    press(page, "Start run")
    expect(page.locator("#link option")).to_contain_text(["switch0", "switch1", "switch2", "ap0"])
    expect(page.locator("#link-facts")).to_contain_text("of 7 Mbit/s")
    assert http.get(f"/v1/runs/{open_id(page)}").json()["warnings"] == []
    page.get_by_label("Compare listed hall").check()
    for key, values in (("fronthaul.trunk.rate_mbps", ["7", "–"]), ("fronthaul.links.ap0.to", ["–", HALL])):
        expect(page.locator("#comparison tr").filter(has_text=key).locator("td")).to_have_text(values)


def test_a_run_of_an_older_release_shows_without_its_fronthaul(page: Page, tmp_path: Path) -> None:
    store = Path(__file__).parents[2] / "store" / "data" / "format-3.sqlite"
    done, _ = json.loads(store.with_suffix(".json").read_text()).values()
    with Bench(1, 1, store=shutil.copy(store, tmp_path)) as bench:
        page.goto(f"{bench.url}/#{done['id']}")
        expect_round(page, 0)
        expect(page.locator("#map")).to_be_visible()
        expect(page.locator("#layer:visible, #fronthaul:visible")).to_have_count(0)
        assert download(page, "APs (CSV)")[1] == b"round,ap,cut_off\r\n"
        page.goto("about:blank")
