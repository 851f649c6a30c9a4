import json
import re
from collections.abc import Callable

import httpx
import pytest
from playwright.sync_api import Page, expect

import cfemu
from cfemu.deployment.launcher import LocalDeployment
from cfemu.deployment.processes import Starter
from tests.cpu.dashboard.driving import (
    SMALL,
    chart,
    colour_at,
    download_result,
    drag,
    expect_colour,
    expect_round,
    on_map,
    pixel,
    saved,
    tab_to,
)

Finished = Callable[..., str]
Show = Callable[..., str]

MARKUP = "<b>&amp;</b><a href='/x'>x</a><img src=x onerror=alert(1)>"
AP_COLOUR, RED, WHITE = "#0b6bb0", "#d81f36", "#ffffff"


def test_the_keyboard_alone_starts_explores_and_downloads_a_run(page: Page, show: Show) -> None:
    show(network=SMALL)
    typed = {"APs": "5", "UEs": "20", "Side (m)": "30", "Rounds": "3", "Control loss": "0.5", "Label": "by keys"}
    tab_to(page, page.get_by_text("More settings"))
    page.keyboard.press("Enter")
    tab_to(page, page.get_by_label("Preset or file"), "Shift+Tab")
    for label, text in typed.items():
        tab_to(page, page.locator("#start").get_by_label(label, exact=True))
        page.keyboard.type(text)
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="by keys")).to_be_focused()
    expect(page.locator("#run-status")).to_have_text("complete")
    expect(page.locator("#play")).to_have_text("Play")

    tab_to(page, page.locator("#round"))
    for key, index in (("Home", 0), ("ArrowRight", 1)):
        page.keyboard.press(key)
        expect_round(page, index)
    tab_to(page, page.get_by_label("Access point"))
    page.keyboard.press("End")
    tab_to(page, chart(page, "Faults"))
    tab_to(page, page.locator("#downloads summary"), "Shift+Tab")
    page.keyboard.press("Enter")
    page.keyboard.press("Tab")
    result = json.loads(saved(page, lambda: page.keyboard.press("Enter"))[1])
    assert (result["scenario"]["control"]["loss"], result["scenario"]["mobility"]["speed_mps"]) == (0.5, 1.5)
    served = [f"UE {link['ue']}" for link in result["rounds"][1]["links"] if link["ap"] == 4]
    assert served
    for name in served:
        expect(page.locator("#windows").get_by_role("cell", name=name, exact=True)).to_be_visible()
    expect(page.locator("#windows tbody tr")).to_have_count(len(served))


def test_errors_show_by_their_fields_and_go_once_fixed(page: Page, show: Show) -> None:
    show(network=SMALL)
    form = page.locator("#start")
    form.get_by_text("More settings").click()
    aps, loss, speed = (form.get_by_label(name, exact=True) for name in ("APs", "Control loss", "UE speed (m/s)"))
    for field, text in ((aps, "many"), (loss, "2"), (speed, "-1")):
        field.fill(text)
    speed.press("Enter")
    expect(aps).to_be_focused()
    expect(aps).to_have_accessible_description(re.compile("whole number"))
    expect(loss).to_have_accessible_description(re.compile("less than or equal to 1"))
    expect(form.locator("[aria-invalid=true]")).to_have_count(3)

    for field, text in ((aps, "2"), (loss, "0"), (speed, ""), (form.get_by_label("Rounds"), "100000")):
        field.fill(text)
    speed.press("Enter")
    expect(page.locator("#run-facts")).to_contain_text("independent drops")
    expect(page.locator("#run-status")).to_have_text("running")
    expect(form.locator("[aria-invalid=true]")).to_have_count(0)
    page.get_by_role("button", name="Stop run").click()
    expect(page.locator("#run-status")).to_have_text("cancelled")


def test_html_in_names_and_labels_stays_text(page: Page, show: Show, finished: Finished) -> None:
    finished({"label": f"other {MARKUP}"}, network=SMALL)
    network = {"ap_positions": [[0, 0]], "ue_positions": [[5, 5]], "ap_names": [MARKUP], "ue_names": ["<b>u</b>"]}
    show({"label": MARKUP}, network=network)
    expect(page.locator("#run-label")).to_have_text(MARKUP)
    expect(page.get_by_label("Access point")).to_have_text(MARKUP)
    expect(page.locator("#windows td").first).to_have_text("<b>u</b>")
    page.locator("#profile").press("Home")
    expect(page.locator("#profile .tip")).to_contain_text("window of <b>u</b>")
    page.locator("#map").hover(position=on_map(page, 0, 0))
    expect(page.locator("#map .tip")).to_have_text(MARKUP)
    page.get_by_label(f"Compare other {MARKUP}").check()
    expect(page.locator("#comparison thead")).to_contain_text(f"other {MARKUP}")
    chart(page, "Connectivity").hover()
    expect(chart(page, "Connectivity").locator(".tip")).to_contain_text(f"other {MARKUP}, mean")
    page.get_by_role("button", name="Delete this run").click()
    expect(page.locator("#deletion")).to_contain_text(MARKUP)
    expect(page.locator("img[src=x], a[href='/x']")).to_have_count(0)
    expect(page.locator("b").filter(has_text=re.compile("^[&u]$"))).to_have_count(0)


def test_a_click_on_an_ap_shows_its_collisions(page: Page, show: Show, http: httpx.Client) -> None:
    run_id = show(rounds=3, network=SMALL | {"ues": 30}, control={"loss": 0.3}, mobility={"speed_mps": 50})
    page.locator("#play").click()
    expect_round(page, 2)
    path = f"/v1/runs/{run_id}/view/rounds/2"
    view = http.get(path).json()
    ap = next(ap for ap in view["stray"]["ap"] if f"AP {ap}" != page.locator("#ap").input_value())
    (slot,) = http.get(f"{path}/aps/{ap}").json()["slots"]
    hit = [window for window in slot["windows"] if window["hit_by"]]
    assert hit

    page.locator("#map").click(position=on_map(page, view["aps"]["x_m"][ap], view["aps"]["y_m"][ap]))
    expect(page.locator("#ap")).to_have_value(f"AP {ap}")
    expect(page.locator("#windows .collision")).to_have_count(len(hit))
    is_red = [colour_at(page, tap, power_db - 2, "profile") == RED for tap, power_db in enumerate(slot["power_db"])]
    above_noise = {tap for tap, power_db in enumerate(slot["power_db"]) if power_db > -30}
    hit_taps = {tap for window in hit for tap in range(window["start"], window["start"] + window["taps"])}
    assert {tap for tap in above_noise if is_red[tap]} == hit_taps & above_noise != set()
    page.get_by_role("button", name="Next faulty AP").click()
    expect(page.locator("#ap")).not_to_have_value(f"AP {ap}")


def test_chosen_slots_and_overlapping_windows_show(page: Page, deployment: LocalDeployment, http: httpx.Client) -> None:
    scenario = {
        "network": {"rx_power_dbm": [[-50]] * 3, "taps": [[8]] * 3},
        "scheduler": {"scheme": "octave:mine", "allow_overlap": True},
    }
    run_id = http.post("/v1/runs", params={"paused": True}, json=scenario).json()["id"]
    schedule = {"ap": [0, 0, 0], "ue": [0, 1, 2], "offset": [0, 5, 0], "slot": [0, 0, 3]}
    http.post(f"/v1/runs/{run_id}/step", json={"schedule": schedule}).raise_for_status()
    page.goto(f"{deployment.url}/#{run_id}")
    expect(page.locator("#windows .collision")).to_have_count(2)
    expect(page.locator("#windows")).to_contain_text("UE 1 (overlap)")
    page.locator("#slot").select_option("3")
    expect(page.locator("#windows .clean")).to_have_count(1)


def test_next_faulty_ap_pauses_the_playback(page: Page, show: Show) -> None:
    show(rounds=3, network=SMALL, control={"loss": 0.5})
    # In one task of the page, so that the playback cannot reach its end in between.
    labels = page.evaluate(
        """() => ["play", "next-fault"].map((id) => {
            document.getElementById(id).click();
            return document.getElementById("play").textContent;
        })"""
    )
    assert labels == ["Pause", "Play"]
    expect(page.locator("#windows .silent").first).to_be_visible()
    expect_round(page, 0)


def test_the_map_keeps_its_zoom_and_follows_the_window(page: Page, show: Show) -> None:
    show(rounds=2, network={"ap_positions": [[0, 0], [50, 50], [100, 100]], "ues": 1})
    whole = on_map(page, 0, 0)
    drag(page, (30, 65), (60, 35))
    assert on_map(page, 20, 0)["x"] < whole["x"]
    zoomed = on_map(page, 50, 50)
    page.locator("#round").fill("1")
    expect_round(page, 1)
    assert on_map(page, 50, 50) == pytest.approx(zoomed)
    assert colour_at(page, 50, 50) == AP_COLOUR

    page.get_by_role("button", name="Reset zoom").click()
    assert on_map(page, 0, 0) == pytest.approx(whole)
    page.set_viewport_size({"width": 1000, "height": 1050})
    page.wait_for_function("() => document.querySelector('#map canvas').width > 600")
    assert colour_at(page, 100, 100) == AP_COLOUR


def test_keys_zoom_the_map_and_the_profile(page: Page, show: Show) -> None:
    def metre_and_tap_px() -> list[float]:
        return [pixel(page, plot, 1, 0)["x"] - pixel(page, plot, 0, 0)["x"] for plot in ("map", "profile")]

    show(network=SMALL)
    metre_px, tap_px = metre_and_tap_px()
    for plot in ("#map", "#profile"):
        page.locator(plot).press("+")
    assert metre_and_tap_px() == pytest.approx([1.5 * metre_px, 2 * tap_px])
    before = on_map(page, 0, 0)
    page.locator("#map").press("ArrowRight")
    assert on_map(page, 0, 0)["x"] < before["x"]
    for plot in ("#map", "#profile"):
        page.locator(plot).press("0")
    assert metre_and_tap_px() == pytest.approx([metre_px, tap_px])


def test_the_page_and_its_plots_follow_the_dark_mode(page: Page, show: Show) -> None:
    show(network={"ap_positions": [[0, 0]], "ue_positions": [[5, 5]]})
    assert colour_at(page, 0, 0) == AP_COLOUR
    page.emulate_media(color_scheme="dark")
    expect(page.locator("html")).to_have_css("background-color", "rgb(14, 21, 28)")
    expect_colour(page, 0, 0, "#4da6ec")


@pytest.mark.parametrize("wraps", [False, True])
def test_a_link_takes_the_short_way_on_a_square_that_wraps_around(page: Page, show: Show, wraps: bool) -> None:
    places = {"ap_positions": [[1, 10]], "ue_positions": [[19, 10]]}
    show(network=places | {"area_m": 20, "wrap_around": wraps})
    # Between a node and the ring around it.
    beside_m = 9 / (on_map(page, 1, 0)["x"] - on_map(page, 0, 0)["x"])
    is_painted = [bool(colour_at(page, x_m, 10)) for x_m in (1 - beside_m, 10, 19 + beside_m)]
    assert is_painted == [wraps, not wraps, wraps]


def test_the_page_says_what_it_cannot_show(
    page: Page, show: Show, finished: Finished, deployment: LocalDeployment
) -> None:
    show(network={"rx_power_dbm": [[-90, None]]})
    expect(page.locator("#map-note")).to_contain_text("AP and UE positions are made up")
    expect(page.locator("#profile-summary")).to_contain_text("listens to nobody")
    page.goto(f"{deployment.url}/#{finished({'view': False}, network=SMALL)}")
    expect(page.locator("#view-note")).to_contain_text("started without a map")
    expect(page.locator("#view")).to_be_hidden()
    page.goto(f"{deployment.url}/#gone")
    expect(page.locator("#run-error")).to_have_text("There is no run gone.")


def test_a_large_network_plays_without_an_element_per_node(page: Page, show: Show, http: httpx.Client) -> None:
    run_id = show(rounds=3, network={"aps": 750, "ues": 1000, "area_m": 316}, mobility={})
    page.locator("#play").click()
    expect_round(page, 2)
    expect(page.locator("#map")).to_have_accessible_name(re.compile("750 APs, 1,000 UEs and [67],... links"))
    assert page.locator("#map *").count() < 5
    aps = http.get(f"/v1/runs/{run_id}/view/rounds/2").json()["aps"]
    assert colour_at(page, aps["x_m"][749], aps["y_m"][749]) == AP_COLOUR


def test_an_exposed_cpu_asks_for_the_token_and_shows_its_hosts(page: Page, monkeypatch: pytest.MonkeyPatch) -> None:
    # The services stay on loopback, and are only told that their ports are published.
    published, start = {"CFEMU_PUBLISHED_ON": "0.0.0.0"}, Starter.start
    monkeypatch.setattr(Starter, "start", lambda self, role, variables: start(self, role, variables | published))
    with LocalDeployment(1, 1) as exposed, exposed.client() as client:
        run_id = client.start(cfemu.Scenario(network=SMALL))
        client.wait(run_id)
        page.goto(exposed.url)
        token = page.get_by_label("Token", exact=True)
        token.fill("wrong")
        token.press("Enter")
        expect(page.locator("#token-error")).to_have_text("The CPU refused that token.")
        token.fill(exposed.token)
        token.press("Enter")
        expect_round(page, 0)
        assert download_result(page)["id"] == run_id

        expect(page.locator("#hosts .badge")).to_have_text(["alive", "alive"])
        exposed.stop(exposed.services[-1])
        expect(page.locator("#hosts .badge")).to_have_text(["alive", "lost"])
        expect(page.locator("#hosts-warning")).to_contain_text("No UE host is alive")
    expect(page.locator("#offline")).to_have_text("The CPU does not answer.")


def test_a_broken_network_looks_broken_and_an_idle_key_is_named(page: Page, show: Show) -> None:
    network = {"ap_positions": [[0, 0], [60, 0]], "ue_positions": [[5, 8], [55, 8]]}
    events = [{"round": 1, "ap": 1, "state": "down"}]
    show(rounds=2, network=network, mobility={"speed_mps": 0}, events=events, radio={"noise_figure_db": 3})
    expect(page.locator("#warnings")).to_contain_text("radio.noise_figure_db has no effect")
    expect(page.locator("#figures .differs")).to_have_count(0)
    assert colour_at(page, 60, 0) == AP_COLOUR

    page.locator("#round").press("End")
    expect_round(page, 1)
    tiles = page.locator("#figures .differs")
    expect(tiles.filter(has_text="Links").locator("dd")).to_have_text(["1", "2 planned"])
    expect(tiles.filter(has_text="Unserved UEs").locator("dd")).to_have_text(["1", "0 planned"])
    expect(tiles.filter(has_text="MSE")).to_contain_text("all planned")
    assert (colour_at(page, 0, 0), colour_at(page, 60, 0)) == (AP_COLOUR, WHITE)
    page.get_by_label("Access point").select_option(index=1)
    expect(page.locator("#profile-summary")).to_contain_text("This AP is down")
