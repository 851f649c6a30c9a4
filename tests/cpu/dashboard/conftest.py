import os
import shutil
from collections.abc import Callable, Iterator
from typing import Any

import httpx
import pytest
from playwright.sync_api import Browser, ConsoleMessage, Page, expect, sync_playwright

import cfemu
from cfemu.deployment.launcher import LocalDeployment
from tests.cpu.dashboard.driving import expect_round, step_to

_PATIENCE_MS = 60_000
_STANDING = {
    "rounds": "endless",
    "network": {"ap_positions": [[0, 0], [40, 0], [20, 40]], "ue_positions": [[8, 8], [30, 10]], "area_m": 40},
    "radio": {"powers": "absolute"},
    "scheduler": {"threshold_dbm": -90},
    "mobility": {"speed_mps": 0},
    "data": {},
}


@pytest.fixture
def finished(deployment: LocalDeployment) -> Iterator[Callable[..., str]]:
    """Runs scenario sections to their end and gives the run's id."""
    with deployment.client() as client:

        def run(options: dict[str, Any] | None = None, **sections: Any) -> str:
            run_id = client.start(cfemu.Scenario(**sections), **(options or {}))
            client.wait(run_id)
            return run_id

        yield run


@pytest.fixture
def http(deployment: LocalDeployment) -> Iterator[httpx.Client]:
    with httpx.Client(base_url=deployment.url, trust_env=False, timeout=60) as client:
        yield client


# Not for the whole session: Playwright keeps an event loop running, which `asyncio.run` in other tests would meet.
@pytest.fixture(scope="module")
def chromium() -> Iterator[Browser]:
    path = shutil.which("chromium")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the dashboard's tests need `chromium` on the PATH")
    expect.set_options(timeout=_PATIENCE_MS)
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=path) as browser:
        yield browser


@pytest.fixture
def page(chromium: Browser) -> Iterator[Page]:
    """Fails its test on a script error, a breach of the page's policy, or a request that leaves loopback."""
    complaints: list[object] = []

    def note(message: ConsoleMessage) -> None:
        # Chromium logs each refusal, and some tests ask for one.
        if message.type == "error" and "Failed to load resource" not in message.text:
            complaints.append(message.text)

    with chromium.new_context(viewport={"width": 1500, "height": 1050}) as context:
        opened = context.new_page()
        opened.set_default_timeout(_PATIENCE_MS)
        opened.on("console", note)
        opened.on("pageerror", lambda error: complaints.append(error))
        opened.on("request", lambda request: None if "//127.0.0.1:" in request.url else complaints.append(request.url))
        yield opened
    assert not complaints


@pytest.fixture
def show(page: Page, deployment: LocalDeployment, finished: Callable[..., str]) -> Callable[..., str]:
    def run_and_open(options: dict[str, Any] | None = None, **sections: Any) -> str:
        run_id = finished(options, **sections)
        page.goto(f"{deployment.url}/#{run_id}")
        expect_round(page, 0)
        return run_id

    return run_and_open


@pytest.fixture
def paused(page: Page, deployment: LocalDeployment, http: httpx.Client) -> Iterator[Callable[..., str]]:
    """Opens a real-time run that is paused after its first round."""
    ids = []

    def start(realtime: bool = True, **sections: Any) -> str:
        options = {"paused": True, "realtime": realtime, "label": f"paused {len(ids)}"}
        answer = http.post("/v1/runs", params=options, json=_STANDING | sections)
        ids.append(answer.json()["id"])
        page.goto(f"{deployment.url}/#{ids[-1]}")
        expect(page.locator("#run-label")).to_have_text(options["label"])
        step_to(page, 0)
        return str(ids[-1])

    yield start
    for run_id in ids:
        http.post(f"/v1/runs/{run_id}/cancel")
