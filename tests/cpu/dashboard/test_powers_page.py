import re
from collections.abc import Callable

import httpx
import numpy as np
import pandas as pd
from playwright.sync_api import Locator, Page, expect

from tests.cpu.dashboard.driving import chart, chart_values, on_map, open_id, press, step_to

Show = Callable[..., str]

APS_M, UES_M = [[0, 0], [40, 0], [20, 40]], [[8, 8], [30, 10], [20, 25], [38, 38]]
RATES = {
    "network": {"ap_positions": APS_M, "ue_positions": UES_M, "area_m": 40},
    "radio": {"powers": "absolute"},
    "scheduler": {"threshold_dbm": -90},
    "spectral_efficiency": {},
}


def tile(page: Page, name: str) -> Locator:
    return page.locator("#figures div").filter(has_text=name).locator("dd")


def shown(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def test_the_page_shows_the_powers_of_the_rows(page: Page, show: Show, http: httpx.Client) -> None:
    run_id = show(**RATES, rounds=3, power={"uplink": "fractional", "downlink": "equal"}, control={"loss": 0.3})
    rounds = http.get(f"/v1/runs/{run_id}", params={"links": True}).json()["rounds"]
    ues, links = (pd.DataFrame(rounds[0][name]) for name in ("ues", "links"))
    up, down = (ues[f"se_{way}link"] for way in ("up", "down"))
    weakest = [f"{shown(up.min())} up, UE {up.idxmin()}", f"{shown(down.min())} down, UE {down.idxmin()}"]
    expect(tile(page, "Weakest UE")).to_have_text(weakest)
    expect(tile(page, "Mean UE power").first).to_have_text(f"{shown(ues['tx_power_mw'].mean())} mW")
    expect(page.locator("#map-legend")).to_contain_text("weakest")

    ue = int(ues["tx_power_mw"].idxmin())
    page.get_by_label("Chosen UE").select_option(index=ue)
    facts = f"data at {shown(ues['tx_power_mw'][ue])} mW, uplink {shown(up[ue])} and downlink {shown(down[ue])}"
    expect(page.locator("#ue-facts")).to_contain_text(facts)

    page.get_by_label("Access point").select_option(index=1)
    spent_mw = links[links["ap"] == 1].set_index("ue")["downlink_power_mw"]
    for index, power_mw in spent_mw.items():
        row = page.locator("#windows tbody tr").filter(has_text=re.compile(f"^UE {index}"))
        expect(row.locator("td").last).to_have_text(f"{shown(power_mw)} mW")
    page.locator("#map").hover(position=on_map(page, *APS_M[1]))
    expect(page.locator("#map .tip")).to_contain_text(f"spends {shown(spent_mw.sum())} of 1,000 mW")

    charts = {
        "Weakest UE": ["se_uplink_min", "se_downlink_min"],
        "UE power": ["tx_power_avg_mw"],
        "Stale powers": ["stale_powers"],
        "Signalling": ["control_bits", "release_bits", "power_bits"],
    }
    for title, names in charts.items():
        expected = [[entry["metrics"][name] for name in names] for entry in rounds]
        np.testing.assert_allclose(chart_values(page, title, 3), expected, rtol=1e-5)


def test_the_form_sends_the_power_keys_that_its_sections_use(page: Page, show: Show, http: httpx.Client) -> None:
    def started(label: str) -> dict:
        form.get_by_label("Label").fill(label)
        press(page, "Start run")
        expect(page.locator("#run-label")).to_have_text(label)
        return dict(http.get(f"/v1/runs/{open_id(page)}").json()["scenario"].get("power", {}))

    show(network={"aps": 2, "ues": 2, "area_m": 20})
    expect(page.locator("#map-legend")).not_to_contain_text("weakest")
    form = page.locator("#start")
    form.get_by_text("More settings").click()
    expect(form.get_by_label("Uplink power")).to_be_hidden()
    form.get_by_label("Compute rates").check()
    form.get_by_label("Uplink power").select_option("max-min")
    form.get_by_label("Downlink power").select_option("equal")
    for label, text in {"APs": "4", "UEs": "2", "Side (m)": "20", "Rounds": "1", "Power size (bit)": "33"}.items():
        form.get_by_label(label, exact=True).fill(text)
    press(page, "Start run")
    expect(form.get_by_label("Power size (bit)")).to_have_accessible_description(re.compile("32, not 33"))
    form.get_by_label("Power size (bit)").fill("6")
    assert started("rates") == {"uplink": "max-min", "downlink": "equal", "bits": 6}

    form.get_by_label("Compute rates").uncheck()
    assert started("neither") == {}
    form.get_by_label("Carry data").check()
    assert started("data") == {"uplink": "max-min", "bits": 6}


def test_a_rule_can_be_switched_on_in_a_live_run(page: Page, paused: Callable[..., str], http: httpx.Client) -> None:
    run_id = paused()
    expect(tile(page, "Mean UE power")).to_have_text("100 mW")
    expect(chart(page, "UE power")).to_be_hidden()
    page.get_by_label("Key to change").fill("power.uplink")
    page.get_by_label("Its new value").fill("fractional")
    press(page, "Set key")
    expect(page.locator("#log")).to_contain_text("power.uplink")
    step_to(page, 1)
    ues = pd.DataFrame(http.get(f"/v1/runs/{run_id}", params={"links": True}).json()["rounds"][1]["ues"])
    assert ues["tx_power_mw"].mean() < 99
    expect(tile(page, "Mean UE power")).to_have_text(f"{shown(ues['tx_power_mw'].mean())} mW")
    least = ues["throughput_mbps"]
    expect(tile(page, "Weakest UE")).to_have_text([f"{shown(least.min())} Mbit/s", f"UE {least.idxmin()}"])
    expect(chart(page, "UE power")).to_be_visible()
