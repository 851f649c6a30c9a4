"""`/docs` in a browser that reaches nothing but the service."""

import pytest
from playwright.sync_api import expect


@pytest.mark.parametrize(
    ("role", "path", "answer"), [("cpu", "/v1/runs", "next_offset"), ("ue", "/v1/sessions/{run}/state", "no session")]
)
def test_a_route_can_be_tried_with_the_token(page, deployment, role, path, answer):
    url = next(service.url for service in deployment.services if service.role == role)
    page.route(lambda address: not address.startswith(url), lambda route: route.abort())
    page.goto(f"{url}/docs")
    page.get_by_role("button", name="Authorize", exact=True).click()
    page.locator(".modal-ux input").fill(deployment.token)
    page.locator(".modal-ux button.authorize").click()
    page.locator(".modal-ux button.btn-done").click()

    route = page.locator(".opblock-get", has=page.locator(f'[data-path="{path}"]'))
    route.locator(".opblock-summary-control").click()
    route.get_by_role("button", name="Try it out").click()
    if "{run}" in path:
        route.get_by_placeholder("run").fill("absent")
    route.get_by_role("button", name="Execute").click()
    expect(route.locator(".live-responses-table")).to_contain_text(answer)
