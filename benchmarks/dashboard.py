"""The dashboard in Chromium: the main thread's time for a played round, and how soon a live network answers."""

import random
import shutil
import statistics
import time
from collections.abc import Callable
from functools import partial

from playwright.sync_api import Page, expect, sync_playwright

import cfemu
from cfemu.deployment.launcher import LocalDeployment
from cfemu_cpu.dashboard.starting import LIVE_NETWORK

WINDOW = {"width": 1500, "height": 1050}
PLAYED_ROUNDS, TURNS = 20, 3
CHANGES, WATCHED_S = 20, 10
SIZES = {
    "75 APs, 100 UEs": {},
    "750 APs, 1,000 UEs": {"aps": 750, "ues": 1000, "area_m": 316},
}

# Resolves in the frame after the text appears. Playwright's own waiting would poll on the thread that is measured.
UNTIL_TEXT = """([selector, pattern]) => new Promise((resolve) => {
    const node = document.querySelector(selector);
    const check = () => {
        if (!new RegExp(pattern).test(node.textContent)) return;
        observer.disconnect();
        requestAnimationFrame(() => setTimeout(resolve));
    };
    const observer = new MutationObserver(check);
    observer.observe(node, { childList: true, characterData: true, subtree: true });
    check();
})"""
TIME_ANSWER = f"""(wanted) => {{
    window.answered = new Promise((resolve) => addEventListener("pointerup", async ({{ timeStamp }}) => {{
        await ({UNTIL_TEXT})(wanted);
        resolve(performance.now() - timeStamp);
    }}, {{ once: true, capture: true }}));
}}"""
MAP_PIXEL = """async ([x_m, y_m]) => {
    const { plot } = await import("/static/map.js");
    return { x: plot.x.pixel(x_m), y: plot.y.pixel(y_m) };
}"""
AP_STATES = ("is down", "window|nobody")
RATE_STATES = ("Packets late[1-9]", "Packets late0")


def until_round(page: Page, index: int) -> None:
    page.evaluate(UNTIL_TEXT, ["#round-shown", f"^{index} /"])


def shown_round(page: Page) -> int:
    return int(page.locator("#round-shown").inner_text().partition(" ")[0])


def busy_ms(page: Page, work: Callable[[], object]) -> float:
    """Chromium's `TaskDuration` in thread time, while `work` goes on."""
    session = page.context.new_cdp_session(page)
    session.send("Performance.enable", {"timeDomain": "threadTicks"})

    def busy_s() -> float:
        metrics = session.send("Performance.getMetrics")["metrics"]
        return next(metric["value"] for metric in metrics if metric["name"] == "TaskDuration")

    before_s = busy_s()
    work()
    spent_s = busy_s() - before_s
    session.detach()
    return 1e3 * spent_s


def draw_ms(page: Page) -> float:
    """The mean over the played rounds."""

    def play() -> None:
        page.evaluate("document.getElementById('play').click()")
        until_round(page, PLAYED_ROUNDS)

    page.locator("#round").fill("0")
    until_round(page, 0)
    return busy_ms(page, play) / PLAYED_ROUNDS


def live_draw_ms(page: Page) -> float:
    """A live round also draws all charts anew."""
    first = shown_round(page)
    spent_ms = busy_ms(page, partial(time.sleep, WATCHED_S))
    return spent_ms / (shown_round(page) - first)


def report_drawing(page: Page, deployment: LocalDeployment) -> None:
    for size, network in SIZES.items():
        with deployment.client() as client:
            run_id = client.start(cfemu.Scenario(rounds=PLAYED_ROUNDS + 1, network=network, mobility={}))
            client.wait(run_id)
        page.goto("about:blank")
        page.goto(f"{deployment.url}/#{run_id}")
        until_round(page, 0)
        means_ms = [draw_ms(page) for _ in range(TURNS)]
        spread = f"{min(means_ms):.1f} to {max(means_ms):.1f}"
        print(f"{size}: {statistics.median(means_ms):.1f} ms a round ({spread} in {TURNS} playbacks)")


def answer_ms(page: Page, act: Callable[[], None], selector: str, pattern: str) -> float:
    """From the pointer's release to the frame that shows the round in which the change has acted."""
    page.evaluate(TIME_ANSWER, [selector, pattern])
    # At a random moment of the round.
    time.sleep(random.uniform(0.4, 0.8))
    act()
    return page.evaluate("window.answered")


def report_answers(page: Page, deployment: LocalDeployment) -> None:
    page.goto("about:blank")
    page.goto(deployment.url)
    page.locator("#start-live").click()
    expect(page.locator("#run-label")).to_have_text("Live network")
    page.evaluate(UNTIL_TEXT, ["#round-shown", r"^\d\d /"])
    with deployment.client() as client:
        run_id = page.evaluate("location.hash.slice(1)")
        warm = client.head(run_id)
        ap = page.evaluate(MAP_PIXEL, LIVE_NETWORK["network"]["ap_positions"][0])
        click_ap = partial(page.locator("#map").click, position=ap)
        ap_ms = [answer_ms(page, click_ap, "#profile-summary", AP_STATES[turn % 2]) for turn in range(CHANGES)]

        dial = page.locator("#fronthaul-rate")
        ends = [{"x": x, "y": 5} for x in (2, dial.bounding_box()["width"] - 2)]
        rate_ms = [
            answer_ms(page, partial(dial.click, position=ends[turn % 2]), "#data-figures", RATE_STATES[turn % 2])
            for turn in range(CHANGES)
        ]
        head = client.head(run_id)

    for change, times_ms in (("AP to delay profile", ap_ms), ("fronthaul rate to throughput", rate_ms)):
        print(f"{change}: median {statistics.median(times_ms):.0f} ms, longest of {CHANGES} {max(times_ms):.0f} ms")
    late, rounds = (head[name] - warm[name] for name in ("rounds_late", "rounds_done"))
    print(f"late rounds: {warm['rounds_late']} of the first {warm['rounds_done']}, then {late} of {rounds}")
    print(f"the live network, with its charts: {live_draw_ms(page):.1f} ms a round")


if __name__ == "__main__":
    with LocalDeployment() as local, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(viewport=WINDOW)
        report_drawing(tab, local)
        report_answers(tab, local)
