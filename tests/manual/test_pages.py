"""The manual says what the product does."""

import pkgutil
import re
import runpy
from pathlib import Path

import pytest

import cfemu
from cfemu.cli.summary import summary_text
from cfemu_shared.scenario.events import FIXED_KEYS
from tests.support import local

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(name):
    return (ROOT / name).read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", text(name), re.DOTALL)


def test_the_tutorial_runs(capsys):
    exec("\n".join(blocks("docs/python.md", "python")), {})
    printed = capsys.readouterr().out
    assert "nearest known key is radio.snr_db" in printed
    assert "connectivity_p5_ci95" in printed


@pytest.mark.slow
def test_the_scheme_on_its_page_runs(capsys):
    exec("\n".join(blocks("docs/schemes.md", "python")), {})
    connectivity, *table, training_symbols = capsys.readouterr().out.splitlines()
    assert float(training_symbols) == 2
    assert 2.9 < float(connectivity) <= 4 * 75 / 100
    assert [row.split()[1] for row in table[1:]] == ["aps", "aps", "schedule", "schedule"]


def test_the_api_reference_is_current_and_has_every_public_name():
    page = text("docs/api.md")
    assert page == runpy.run_path(ROOT / "docs/scripts/api.py")["page_text"](), "run python docs/scripts/api.py"
    assert set(cfemu.__all__) <= set(re.findall(r"^## `(\w+)`", page, re.MULTILINE))


def test_each_equation_of_the_paper_leads_to_a_function():
    rows = re.findall(r"^\| ([\d, –]+) \|(.*)", text("docs/model.md"), re.MULTILINE)
    spans = [span.split("–") for numbers, _ in rows for span in numbers.split(",")]
    assert sorted(n for span in spans for n in range(int(span[0]), int(span[-1]) + 1)) == list(range(1, 35))
    for name in re.findall(r"`(cfemu_[\w.]+)`", text("docs/model.md")):
        assert pkgutil.resolve_name(name).__doc__, name


def test_the_scenario_on_the_links_page_runs(tmp_path):
    (tmp_path / "links.toml").write_text(blocks("docs/links.md", "toml")[0])
    assert cfemu.run(tmp_path / "links.toml", mode="inprocess")["summary"]["reports_missing"] == pytest.approx(0.6)


def test_the_page_on_live_networks_runs_and_names_the_fixed_keys(tmp_path):
    exec(blocks("docs/live.md", "python")[0], {})
    (tmp_path / "live.toml").write_text(blocks("docs/live.md", "toml")[0])
    assert cfemu.run(tmp_path / "live.toml", mode="inprocess")["summary"]["ues_down"] == pytest.approx(0.4)
    table = text("docs/live.md").partition("| Fixed |")[2].partition("\n\n")[0]
    assert set(re.findall(r"`([\w.]+)`", table)) == FIXED_KEYS.keys() - {"events", "preset"}


@pytest.mark.parametrize("page", ["docs/data.md", "docs/downlink.md"])
def test_the_scenario_on_a_page_of_the_data_gives_its_summary(tmp_path, page):
    (tmp_path / "data.toml").write_text(blocks(page, "toml")[0])
    assert blocks(page, "text")[0] in summary_text(cfemu.run(tmp_path / "data.toml", mode="inprocess"))


def test_the_readme_shows_the_real_summary():
    lines = [line for line in summary_text(local()).splitlines() if not line.startswith("  wire")]
    assert set(lines) <= set(text("README.md").splitlines())


def test_every_field_of_a_result_is_documented():
    network = {"aps": 2, "ues": 2, "area_m": 9}
    result = local(network=network, radio={"powers": "absolute"}, spectral_efficiency={}, data={"direction": "both"})
    entry = result["rounds"][0]
    names = {*result, *entry, *entry["metrics"], *entry["wire"], *entry["links"][0], *entry["ues"][0]}
    names |= {*entry["aps"][0], *entry["fronthaul_links"][0]}
    assert names <= set(re.findall(r"`(\w+)`", text("docs/results.md")))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_the_index_lists_every_page(page):
    assert page.name in ("README.md", "index.md") or f"({page.name})" in text("docs/index.md")
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
