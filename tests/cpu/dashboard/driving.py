"""What the tests of the page share."""

import re

from playwright.sync_api import Page, expect


def expect_round(page: Page, index: int) -> None:
    expect(page.locator("#round-shown")).to_have_text(re.compile(f"^{index} /"))


def on_map(page: Page, x_m: float, y_m: float) -> dict[str, float]:
    """The pixel at which Plotly's own axes put a position."""
    pixel = """(map, [x, y]) => {
        const { xaxis, yaxis } = map._fullLayout;
        return { x: xaxis._offset + xaxis.l2p(x), y: yaxis._offset + yaxis.l2p(y) };
    }"""
    return dict(page.locator("#map").evaluate(pixel, [x_m, y_m]))
