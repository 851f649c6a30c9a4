import re
from collections.abc import Callable

import httpx
import numpy as np
from playwright.sync_api import Locator, Page, expect

from tests.cpu.dashboard.driving import chart_values, expect_round, on_map, open_id

Finished = Callable[..., str]
Show = Callable[..., str]

ABSOLUTE = {"powers": "absolute"}
SMALL = {"aps": 6, "ues": 3, "area_m": 20}
# UE 1 is out of reach. UE 0 makes no error.
ONE_SENDER = {"rx_power_dbm": [[-40, -40], [None, None]]}


def tile(page: Page, name: str) -> Locator:
    return page.locator("#data-figures div").filter(has_text=name).locator("dd")


def dots(page: Page) -> np.ndarray:
    """As I and Q: the drawing has 100 units to one, and its y points down."""
    moves = re.findall(r"M(\S+) (\S+?)h0", page.locator("#points").get_attribute("d") or "")
    return np.array(moves, dtype=float) / [100, -100]


def test_the_form_sends_the_data_only_while_it_is_switched_on(page: Page, show: Show, http: httpx.Client) -> None:
    def started(label: str) -> dict:
        form.get_by_label("Label").fill(label)
        form.get_by_role("button", name="Start run").click()
        expect(page.locator("#run-label")).to_have_text(label)
        expect(page.locator("#run-status")).to_have_text("complete")
        return dict(http.get(f"/v1/runs/{open_id(page)}").json())

    show(network=SMALL)
    form = page.locator("#start")
    form.get_by_text("More settings").click()
    expect(form.get_by_label("Split")).to_be_hidden()
    form.get_by_label("Carry data").check()
    for label, option in {"Split": "7.2", "Modulation": "16qam", "Quantiser": "bfp"}.items():
        form.get_by_label(label).select_option(option)
    typed = {"APs": "4", "UEs": "2", "Side (m)": "20", "Rounds": "1", "Bits": "17", "Data symbols": "196"}
    for label, text in (typed | {"Fronthaul rate (Mbit/s)": "90", "Doppler (Hz)": "40"}).items():
        form.get_by_label(label, exact=True).fill(text)
    form.get_by_role("button", name="Start run").click()
    expect(form.get_by_label("Bits")).to_have_accessible_description(re.compile("at most 16"))

    form.get_by_label("Bits").fill("8")
    result = started("with data")
    expect(page.locator("#data-facts")).to_have_text("split 7.2 · 16qam · 8-bit bfp · p-mmse")
    assert (result["scenario"]["fronthaul"]["rate_mbps"], result["scenario"]["radio"]["doppler_hz"]) == (90, 40)
    assert result["warnings"] == []

    form.get_by_label("Carry data").uncheck()
    scenario = started("without")["scenario"]
    assert (scenario["data"], scenario["fronthaul"]["rate_mbps"], scenario["radio"]["powers"]) == (None, None, "unit")
    expect(page.locator("#data")).to_be_hidden()
    expect(page.locator(".chart:visible")).to_have_count(4)


def test_tiles_and_charts_show_the_metrics(page: Page, show: Show, http: httpx.Client) -> None:
    run_id = show(rounds=3, network=SMALL, radio=ABSOLUTE, data={}, fronthaul={"loss": 0.25, "jitter_ms": 0.7})
    rounds = [entry["metrics"] for entry in http.get(f"/v1/runs/{run_id}").json()["rounds"]]
    for title, names in {
        "Throughput": ["throughput_mbps"],
        "Bit errors": ["ber"],
        "Offered rate": ["data_offered_bps"],
        "Data packets": ["packets_on_time", "packets_late", "packets_lost", "packets_unused"],
    }.items():
        expected = [[metrics[name] for name in names] for metrics in rounds]
        np.testing.assert_allclose(chart_values(page, title, 3), expected, rtol=1e-5)

    index = next(index for index in (1, 2) if rounds[index]["packets_unused"])
    page.locator("#round").fill(str(index))
    expect_round(page, index)
    metrics = rounds[index]
    carried, uncapped = (f"{metrics[name]:.3g} Mbit/s" for name in ("throughput_mbps", "shannon_mbps"))
    expect(tile(page, "Throughput")).to_have_text([carried, f"QAM limits it: {uncapped} without"])
    expect(tile(page, "BER")).to_have_text([f"{metrics['ber']:.3g}"])
    expect(tile(page, "Offered rate")).to_have_text([f"{metrics['data_offered_bps'] / 1e9:.3g} Gbit/s"])
    on_time, late, lost, unused = (metrics[f"packets_{fate}"] for fate in ("on_time", "late", "lost", "unused"))
    expect(tile(page, "Packets on time")).to_have_text([f"{on_time:g}", f"{unused:g} unused: no report"])
    for name, count in (("Packets late", late), ("Packets lost", lost)):
        expect(tile(page, name)).to_have_text([f"{count:g}", f"{100 * count / (on_time + late + lost):.3g} % of all"])
    expect(page.locator("#block-note")).to_be_hidden()


def test_any_ue_is_chosen_from_the_list_or_on_the_map(page: Page, show: Show, http: httpx.Client) -> None:
    def expect_ue(round_index: int, ue: int) -> None:
        view = http.get(f"/v1/runs/{run_id}/view/rounds/{round_index}/ues/{ue}").json()
        expect(page.locator("#constellation-summary")).to_contain_text(f"SINR {view['sinr_db']:.1f} dB")
        expect(page.locator("#ue")).to_have_value(names[ue])
        np.testing.assert_allclose(dots(page).T, [view["points"]["i"], view["points"]["q"]])

    names = ["desk", "<b>door</b>", "hall"]
    places = {"ap_positions": [[0, 0], [20, 0], [10, 20]], "ue_positions": [[4, 5], [16, 5], [10, 14]]}
    run_id = show(rounds=2, network=places | {"ue_names": names}, radio=ABSOLUTE, data={"constellation_ue": 2})
    expect_ue(0, 2)
    page.get_by_label("Chosen UE").select_option(index=1)
    expect_ue(0, 1)
    page.locator("#round").fill("1")
    expect_ue(1, 1)
    page.locator("#map").click(position=on_map(page, 4, 5))
    expect_ue(1, 0)
    expect(page.locator("#view b")).to_have_count(0)


def test_the_page_says_why_nothing_came_through(page: Page, show: Show) -> None:
    show(network=ONE_SENDER, radio=ABSOLUTE, data={"coherence_symbols": 2}, fronthaul={"delay_ms": 1})
    expect(page.locator("#block-note")).to_contain_text("Training fills the block of 2 symbols, which")
    expect(tile(page, "Throughput")).to_have_text(["0 bit/s", "training fills the block"])
    expect(tile(page, "Packets late")).to_have_text(["24", "100 % of all"])
    expect(page.locator("#constellation-summary")).to_contain_text("could use no packet")
    page.get_by_label("Chosen UE").select_option(index=1)
    expect(page.locator("#constellation-summary")).to_contain_text("holds no grant")

    show(network=ONE_SENDER, radio=ABSOLUTE, data={}, control={"loss": 1})
    expect(tile(page, "BER")).to_have_text(["–", "no UE holds a grant"])
    expect(page.locator("#block-note")).to_be_hidden()


def test_the_page_says_when_the_constellation_caps_the_throughput(page: Page, show: Show) -> None:
    show(network=ONE_SENDER, radio=ABSOLUTE, data={})
    expect(tile(page, "Throughput")).to_contain_text(["12.2 Mbit/s", "QAM limits it"])

    show(network=ONE_SENDER, radio=ABSOLUTE | {"noise_dbm": -45}, data={"modulation": "256qam"})
    expect(tile(page, "Throughput")).to_have_count(1)


def test_a_comparison_has_the_throughput_of_the_runs_with_data(page: Page, show: Show, finished: Finished) -> None:
    finished({"label": "carried"}, network=ONE_SENDER, radio=ABSOLUTE, data={})
    finished({"label": "no room"}, network=ONE_SENDER, radio=ABSOLUTE, data={"coherence_symbols": 2})
    show(network=ONE_SENDER)
    expect(page.locator(".chart:visible")).to_have_count(4)
    for label in ("carried", "no room"):
        page.get_by_label(f"Compare {label}").check()
    cells = page.locator("#comparison tr").filter(has_text="Throughput").locator("td")
    # 198 of 200 symbols, each with 64 × 2 bits in 10.42 µs.
    expect(cells).to_have_text(["–", "12.2", "0 (training fills the block of 2 symbols)"])
    assert np.round(chart_values(page, "Throughput", 1), 1).tolist() == [[12.2, 0]]
