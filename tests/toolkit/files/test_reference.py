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
    required_sections = re.sub(r"\n# \[.*?(?=\n\[|$)", "", commented_scenario(), flags=re.DOTALL)
    text = re.sub(r'^# (\w+ = (?!".*(?:csv|npz)").+)', r"\1", required_sections, flags=re.MULTILINE)
    assert "\ncarrier_hz = 2.4e9\n" in text
    assert "\nround_ms = 100\n" in text
    assert Scenario.load(write(text, "s.toml")) == Scenario()


def test_a_matrix_can_be_added_to_it(write):
    write("-60,-61\n", "rx_power_dbm.csv")
    text = commented_scenario().replace("# rx_power_dbm =", "rx_power_dbm =")
    network = Scenario.load(write(text, "s.toml")).network
    assert (network.ues, network.aps) == (1, 2)


def test_the_links_of_the_fronthaul_can_be_added_to_it(write):
    write("node,loss\nap1,0.5\n", "links.csv")
    write("2\n", "delay_trace.csv")
    common = re.sub(r"^# (\[fronthaul.trunk]|delay_trace =)", r"\1", commented_scenario(), count=2, flags=re.MULTILINE)
    from_file = Scenario.load(write(common.replace("# links =", "links ="), "s.toml")).fronthaul
    assert (from_file.trunk.delay_trace, from_file.links[0].loss) == ([2], 0.5)
    listed = common.replace("# [[fronthaul.links]]", "[[fronthaul.links]]").replace("# node =", 'node = "ap4"')
    assert Scenario.load(write(listed, "s.toml")).fronthaul.links[0].node == "ap4"
