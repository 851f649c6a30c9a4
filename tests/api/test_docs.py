"""`/docs` needs nothing but its own service."""

import re

import pytest


@pytest.mark.parametrize("role", ["cpu", "ap", "ue"])
def test_the_page_loads_only_files_of_its_service_and_needs_no_token(bench, http, role):
    url = bench.service(role).url
    addresses = re.findall(r'(?:src|href)="([^"]+)"', http.get(f"{url}/docs").text)
    assert len(addresses) == 3
    assert all(address.startswith("/docs/") for address in addresses)
    assert {http.get(url + address).status_code for address in addresses} == {200}


@pytest.mark.parametrize("role", ["cpu", "ap", "ue"])
def test_the_schema_marks_just_the_routes_that_need_the_token(bench, http, role):
    url = bench.service(role).url
    for path, operations in http.get(f"{url}/openapi.json").json()["paths"].items():
        for method, operation in operations.items():
            answer = http.request(method, url + re.sub("{.*?}", "0", path))
            assert ("security" in operation) == (answer.status_code == 401), (method, path)
