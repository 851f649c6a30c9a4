import re
from collections.abc import Callable

import httpx
import numpy as np
import pandas as pd
from playwright.sync_api import Locator, Page, expect

from tests.cpu.dashboard.driving import chart, chart_values, on_map, open_id, press, step_to

Show = Callable[..., str]

APS_M = [[0, 0], [40, 0], [20, 40]]
PLACED = {
    "network": {"ap_positions": APS_M, "ue_positions": [[8, 8], [30, 10], [20, 25]], "area_m": 40},
    "radio": {"powers": "absolute"},
    "scheduler": {"threshold_dbm": -90},
}
FATES = ("on_time", "late", "lost", "early")


def tile(page: Page, name: str, panel: str = "downlink-data-figures") -> Locator:
    return page.locator(f"#{panel} div").filter(has_text=name).locator("dd")


def shown(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def result_of(http: httpx.Client, run_id: str) -> dict:
    return dict(http.get(f"/v1/runs/{run_id}", params={"links": True}).json())


def test_a_downlink_alone_shows_its_figures_and_none_of_an_uplink(page: Page, show: Show, http: httpx.Client) -> None:
    data = {"direction": "downlink", "early_ms": 0.4, "precoder_age_ms": 3, "ap_power_dbm": 20}
    result = result_of(http, show(**PLACED, rounds=3, data=data, fronthaul={"loss": 0.15, "jitter_ms": 0.7}))
    rounds = [entry["metrics"] for entry in result["rounds"]]
    for panel in ("data", "packets", "constellation-card"):
        expect(page.locator(f"#{panel}")).to_be_hidden()
    expect(chart(page, "Throughput, uplink")).to_be_hidden()
    expect(tile(page, "Mean UE power", "figures")).to_have_count(0)

    causes = ("outage", "loss", "propagation", "queue", "jitter", "early")
    for title, names in {
        "Throughput, downlink": ["throughput_mbps"],
        "Bit errors, downlink": ["ber"],
        "Offered rate, downlink": ["offered_bps"],
        "Data packets, downlink": [f"packets_{fate}" for fate in FATES],
        "Causes of missed windows, downlink": [f"missed_by_{cause}" for cause in causes],
        "Median SINR": ["sinr_db"],
        "Missing reports": ["reports_missing"],
    }.items():
        expected = [[metrics[f"downlink_{name}"] for name in names] for metrics in rounds]
        np.testing.assert_allclose(chart_values(page, title, 3), expected, rtol=1e-5)

    metrics, counts = rounds[0], [rounds[0][f"downlink_packets_{fate}"] for fate in FATES]
    assert all(counts)
    expect(page.locator("#downlink-data-facts")).to_contain_text("precoder age 3 ms")
    expect(tile(page, "Throughput").first).to_have_text(f"{shown(metrics['downlink_throughput_mbps'])} Mbit/s")
    expect(tile(page, "Median SINR")).to_have_text(f"{metrics['downlink_sinr_db']:.1f} dB")
    expect(tile(page, "Packets early")).to_have_text(
        [shown(counts[3]), f"{shown(100 * counts[3] / sum(counts))} % of all"]
    )
    expect(tile(page, "Reports missing").first).to_have_text(shown(metrics["downlink_reports_missing"]))

    aps, ues, links = (pd.DataFrame(result["rounds"][0][name]) for name in ("aps", "ues", "links"))
    expect(page.locator("#downlink-fates strong")).to_have_text(
        [shown(aps[f"downlink_packets_{fate}"].sum()) for fate in FATES]
    )
    limit = result["downlink_bottleneck"]
    expect(page.locator("#downlink-limit")).to_contain_text(f"{limit['cause']} at {limit['link']}")
    least = ues["downlink_throughput_mbps"]
    expect(tile(page, "Weakest UE", "figures").last).to_have_text(f"UE {least.idxmin()}")

    sent_mw = aps["downlink_power_mw"]
    ap = int(sent_mw.idxmax())
    given_mw = links.loc[links["ap"] == ap, "downlink_power_mw"].sum()
    assert shown(given_mw) != shown(sent_mw[ap])
    expect(tile(page, "Mean AP power", "figures")).to_have_text(
        [f"{shown(sent_mw[sent_mw > 0].mean())} mW", "limit 100 mW"]
    )
    page.locator("#map").hover(position=on_map(page, *APS_M[ap]))
    tip = page.locator("#map .tip")
    expect(tip).to_contain_text(f"spends {shown(given_mw)} of 100 mW in the mean, and sent {shown(sent_mw[ap])} mW")
    expect(tip).to_contain_text(
        f"{aps['downlink_packets_early'][ap]} early; longest delay {shown(aps['downlink_delay_max_ms'][ap])} ms"
    )


def test_both_directions_each_have_their_own_figures(
    page: Page, show: Show, finished: Show, http: httpx.Client
) -> None:
    finished({"label": "only up"}, **PLACED, data={})
    data = {"direction": "both", "downlink_share": 0.75, "constellation_ue": 1, "quantiser": "bfp"}
    (entry,) = result_of(http, show(**PLACED, data=data, fronthaul={"rate_mbps": 1000}))["rounds"]
    metrics, ue = entry["metrics"], entry["ues"][1]
    throughputs = [shown(metrics[f"{prefix}throughput_mbps"]) for prefix in ("", "downlink_")]
    for prefix, panel, throughput in zip(("", "downlink_"), ("", "downlink-"), throughputs, strict=True):
        expect(tile(page, "Throughput", f"{panel}data-figures").first).to_have_text(f"{throughput} Mbit/s")
        expect(page.locator(f"#{panel}constellation-summary")).to_contain_text(f"SINR {ue[f'{prefix}sinr_db']:.1f} dB")
        # The drawing has 100 units to one, and the points are stored in steps of 1/64.
        first_i = float(re.findall(r"M(\S+)", page.locator(f"#{panel}points").get_attribute("d") or "")[0])
        assert abs(first_i / 100 - entry[f"{prefix}constellation"]["i"][0]) < 1 / 127
    expect(page.locator("#lead-chart h2")).to_have_text(["Throughput, uplink", "Throughput, downlink"])
    sinrs_db = [[metrics["downlink_sinr_db"], metrics["sinr_db"]]]
    np.testing.assert_allclose(chart_values(page, "Median SINR", 1), sinrs_db, rtol=1e-5)
    up, down = (shown(100 * row["load"]) for row in entry["fronthaul_links"] if row["node"] == "ap0")
    expect(page.locator("#link-facts")).to_contain_text(f"load {up} % up and {down} % down of 1 Gbit/s")
    expect(page.locator("#runs > li").first).to_contain_text("{} Mbit/s up{} Mbit/s down".format(*throughputs))

    page.get_by_label("Compare only up").check()
    row = page.locator("#comparison tr").filter(has_text="Throughput (Mbit/s), downlink")
    expect(row.locator("td")).to_have_text([throughputs[1], "–"])

    page.get_by_role("link", name="only up").click()
    expect(page.locator("#lead-chart h2")).to_have_text(["Throughput"])
    for panel in ("data", "packets", "constellation-card"):
        expect(page.locator(f"#downlink-{panel}")).to_be_hidden()


def test_the_page_says_why_nothing_came_down(page: Page, show: Show) -> None:
    show(**PLACED, data={"direction": "downlink"}, fronthaul={"delay_ms": 1})
    expect(tile(page, "Reports missing")).to_have_text(["3", "their APs are left out"])
    expect(tile(page, "Mean AP power", "figures").first).to_have_text("–")

    show(**PLACED, data={"direction": "downlink", "split": "local"}, control={"loss": 1}, spectral_efficiency={})
    expect(page.locator("#downlink-constellation-summary")).to_contain_text(
        "holds no grant in this round, and does not"
    )
    expect(tile(page, "Reports missing")).to_have_count(0)


def test_the_form_sends_the_keys_of_the_chosen_direction(page: Page, show: Show, http: httpx.Client) -> None:
    def started(direction: str) -> dict:
        form.get_by_label("Direction", exact=True).select_option(direction)
        form.get_by_label("Label").fill(direction)
        press(page, "Start run")
        expect(page.locator("#run-label")).to_have_text(direction)
        return dict(result_of(http, open_id(page))["scenario"])

    show(network={"aps": 2, "ues": 2, "area_m": 20})
    form = page.locator("#start")
    form.get_by_text("More settings").click()
    form.get_by_label("Carry data").check()
    expect(form.get_by_label("Precoder age (ms)")).to_be_hidden()
    form.get_by_label("Direction", exact=True).select_option("both")
    typed = {"APs": "3", "UEs": "2", "Side (m)": "20", "Rounds": "1", "Downlink share": "0.8", "Early limit (ms)": "1"}
    for label, text in (typed | {"Precoder age (ms)": "2", "Phase error (°)": "15", "AP power (dBm)": "23"}).items():
        form.get_by_label(label, exact=True).fill(text)
    form.get_by_label("Uplink power").select_option("fractional")
    form.get_by_label("Downlink power").select_option("equal")
    downlink = {"precoder_age_ms": 2, "ap_power_dbm": 23, "early_ms": 1}

    scenario = started("both")
    assert scenario["data"].items() >= (downlink | {"direction": "both", "downlink_share": 0.8}).items()
    assert scenario["radio"]["ap_phase_error_deg"] == 15
    scenario = started("downlink")
    assert scenario["data"].items() >= downlink.items()
    assert ("downlink_share" in scenario["data"], scenario["power"]) == (False, {"downlink": "equal"})
    scenario = started("uplink")
    assert (scenario["data"].keys() & downlink, scenario["power"]) == (set(), {"uplink": "fractional"})


def test_dials_change_a_live_downlink(page: Page, paused: Show, http: httpx.Client) -> None:
    run_id = paused(data={"direction": "downlink"})
    for dial, step, before, after, event in (
        ("precoder-age", "34", "1 ms", "2 ms", "data.precoder_age_ms = 2"),
        ("phase-error", "40", "0°", "40°", "radio.ap_phase_error_deg = 40"),
        ("ap-power", "10", "30 dBm", "10 dBm", "data.ap_power_dbm = 10"),
    ):
        expect(page.locator(f"#{dial}-value")).to_have_text(before)
        page.locator(f"#{dial}").fill(step)
        expect(page.locator("#log")).to_contain_text(event)
        expect(page.locator(f"#{dial}-value")).to_have_text(after)
    step_to(page, 1)
    expect(page.locator("#downlink-data-facts")).to_contain_text("precoder age 2 ms")
    expect(tile(page, "Mean AP power", "figures").last).to_have_text("limit 10 mW")
    before_db, after_db = (entry["metrics"]["downlink_sinr_db"] for entry in result_of(http, run_id)["rounds"])
    assert after_db < before_db

    paused()
    expect(page.locator("#precoder-age")).to_be_hidden()
