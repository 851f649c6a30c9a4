import re
from pathlib import Path

from cfemu.reference import commented_scenario, markdown_reference
from cfemu.scenario import Scenario


def test_the_page_is_up_to_date():
    page = Path(__file__).parents[3] / "docs" / "scenario.md"
    assert page.read_text(encoding="utf-8") == markdown_reference(), "run: python -m cfemu.reference"


def test_the_commented_scenario_is_the_default(write):
    assert Scenario.load(write(commented_scenario(), "s.toml")) == Scenario()


def test_the_values_that_it_shows_are_the_defaults(write):
    required_sections = commented_scenario().partition("\n# [")[0]
    text = re.sub(r'^# (\w+ = (?!".*(?:csv|npz)").+)', r"\1", required_sections, flags=re.MULTILINE)
    assert "\ncarrier_hz = 2.4e9\n" in text
    assert Scenario.load(write(text, "s.toml")) == Scenario()


def test_a_matrix_can_be_added_to_it(write):
    write("-60,-61\n", "rx_power_dbm.csv")
    text = commented_scenario().replace("# rx_power_dbm =", "rx_power_dbm =")
    network = Scenario.load(write(text, "s.toml")).network
    assert (network.ues, network.aps) == (1, 2)
