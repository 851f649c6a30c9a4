"""What the tests of the page share."""

import json
import re
from collections.abc import Callable
from typing import Any

import pytest
from playwright.sync_api import Locator, Page, expect

from cfemu.testing.waiting import wait_for

SMALL = {"aps": 6, "ues": 12, "area_m": 30}


def expect_round(page: Page, index: int) -> None:
    expect(page.locator("#round-shown")).to_have_text(re.compile(f"^{index} /"))


def press(page: Page, name: str) -> None:
    button = page.get_by_role("button", name=name, exact=True)
    expect(button).to_be_enabled()
    button.press("Enter")


def step_to(page: Page, index: int) -> None:
    press(page, "Step run")
    expect_round(page, index)


def open_id(page: Page) -> str:
    return str(page.evaluate("location.hash.slice(1)"))


def pixel(page: Page, plot: str, x: float, y: float) -> dict[str, float]:
    """Where the axes of the `map` or the `profile` put a point."""
    find = """async ([name, x, y]) => {
        const { plot } = await import(`/static/${name}.js`);
        return { x: plot.x.pixel(x), y: plot.y.pixel(y) };
    }"""
    return dict(page.evaluate(find, [plot, x, y]))


def on_map(page: Page, x_m: float, y_m: float) -> dict[str, float]:
    return pixel(page, "map", x_m, y_m)


def colour_at(page: Page, x: float, y: float, plot: str = "map") -> str:
    """As #rrggbb, or empty where nothing is painted."""
    read = "(canvas, { x, y }) => [...canvas.getContext('2d').getImageData(x, y, 1, 1).data]"
    *rgb, alpha = page.locator(f"#{plot} canvas").evaluate(read, pixel(page, plot, x, y))
    return f"#{bytes(rgb).hex()}" if alpha else ""


def expect_colour(page: Page, x_m: float, y_m: float, colour: str) -> None:
    wait_for(lambda: colour_at(page, x_m, y_m) == colour, f"{colour} at ({x_m}, {y_m})")


def drag(page: Page, start_m: tuple[float, float], end_m: tuple[float, float]) -> None:
    box = page.locator("#map")
    box.drag_to(box, source_position=on_map(page, *start_m), target_position=on_map(page, *end_m), steps=4)


def chart(page: Page, title: str) -> Locator:
    return page.get_by_label(f"{title} over the rounds", exact=True)


def read_chart(page: Page, title: str, rounds: int) -> list[list[str]]:
    """The lines of the tip at each of the first rounds, as the arrow keys give them."""
    node, tips = chart(page, title), []
    for key in ["Home", *["ArrowRight"] * (rounds - 1)]:
        node.press(key)
        tips.append(node.locator(".tip").inner_text().splitlines())
    return tips


def chart_values(page: Page, title: str, rounds: int) -> list[list[float]]:
    """Of each round, the value of each line."""
    return [[float(line.rpartition(": ")[2]) for line in tip[1:]] for tip in read_chart(page, title, rounds)]


def tab_to(page: Page, target: Locator, key: str = "Tab") -> None:
    """Past the end of the page the focus goes to the browser, so `key` must lead towards the target."""
    for _ in range(150):
        if target.evaluate("node => node === document.activeElement"):
            return
        page.keyboard.press(key)
    pytest.fail(f"Tab does not reach {target}")


def saved(page: Page, action: Callable[[], None]) -> tuple[str, bytes]:
    with page.expect_download() as download:
        action()
    return download.value.suggested_filename, download.value.path().read_bytes()


def download(page: Page, entry: str) -> tuple[str, bytes]:
    page.locator("#downloads summary").click()
    return saved(page, page.get_by_role("button", name=entry).click)


def download_result(page: Page) -> dict[str, Any]:
    name, data = download(page, "Result (JSON)")
    result: dict[str, Any] = json.loads(data)
    assert name == f"cfemu-{result['id']}.json"
    return result
