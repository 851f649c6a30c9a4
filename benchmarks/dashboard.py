"""The dashboard in Chromium: the main thread's time for a played round, and how soon a live network answers."""

import shutil
import statistics

from playwright.sync_api import Page, sync_playwright

import cfemu
from cfemu.deployment.launcher import LocalDeployment

WINDOW = {"width": 1500, "height": 1050}
PLAYED_ROUNDS, TURNS = 20, 3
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


def until_round(page: Page, index: int) -> None:
    page.evaluate(UNTIL_TEXT, ["#round-shown", f"^{index} /"])


def draw_ms(page: Page) -> float:
    """Chromium's `TaskDuration` in thread time, as the mean over the played rounds."""
    session = page.context.new_cdp_session(page)
    session.send("Performance.enable", {"timeDomain": "threadTicks"})

    def busy_s() -> float:
        metrics = session.send("Performance.getMetrics")["metrics"]
        return next(metric["value"] for metric in metrics if metric["name"] == "TaskDuration")

    page.locator("#round").fill("0")
    until_round(page, 0)
    before_s = busy_s()
    page.evaluate("document.getElementById('play').click()")
    until_round(page, PLAYED_ROUNDS)
    spent_s = busy_s() - before_s
    session.detach()
    return 1e3 * spent_s / PLAYED_ROUNDS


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


if __name__ == "__main__":
    with LocalDeployment() as local, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        report_drawing(browser.new_page(viewport=WINDOW), local)
