import copy
import json
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from cfemu.scenario import Scenario, load_with_readings
from cfemu.sweeps.study import load_study
from cfemu_cpu.dashboard.uploads import uploaded_scenario
from cfemu_shared.errors import InputError
from cfemu_shared.files.settings import parse_settings

TABLE = "node,to,rate_mbps,delay_ms\nHall,cpu,1000,\nap0,Hall,,0.25\nap1,ap0,62.5,0\n"
LINKS = [
    {"node": "Hall", "to": "cpu", "rate_mbps": 1000},
    {"node": "ap0", "to": "Hall", "delay_ms": 0.25},
    {"node": "ap1", "to": "ap0", "rate_mbps": 62.5, "delay_ms": 0},
]
SCENARIO = '[network]\naps = 2\n[fronthaul]\nlinks = "links.csv"\n'


def entries(scenario):
    return [link.model_dump(exclude_none=True) for link in scenario.fronthaul.links]


def links(value, *settings):
    return entries(Scenario.load({"network": {"aps": 2}, "fronthaul": {"links": value}}, parse_settings(settings)))


def refusal(value, *settings):
    with pytest.raises(InputError) as error:
        links(value, *settings)
    return str(error.value)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE, "utf-8"),
        (TABLE.replace(",", ";").replace(".", ",").replace("\n", ";\r\n"), "utf-8-sig"),
        (TABLE.replace(",", "\t"), "utf-16"),
        (TABLE.replace(",\n", "\n").replace(",", "\t"), "utf-8"),
        ("Our fronthaul\n\n" + TABLE.replace("\n", "\n\n"), "utf-8"),
        (TABLE.replace("node,to,rate_mbps,delay_ms", "Node, TO ,Rate (Mbit/s),Delay [ms]"), "utf-8"),
        (TABLE.replace("rate_mbps,delay_ms", "Rate Mb/s,DELAY_MS\n-,-,Mbit/s,ms"), "utf-8"),
        ("node to   rate_mbps delay_ms\nHall cpu  1000 -\nap0  Hall -    0.25\nap1  ap0  62.5 0\n", "utf-8"),
    ],
)
def test_a_table_gives_the_links_however_it_was_saved(write, caplog, text, encoding):
    assert links(write(text, encoding=encoding)) == LINKS
    assert not caplog.messages


def test_every_setting_has_a_heading(write):
    header = "node,Rate (Mbps),Delay (ms),Jitter (ms),Loss,Burst length,Buffer (kB),Background (Mbit/s)"
    values = {"rate_mbps": 1, "delay_ms": 2, "jitter_ms": 3, "loss": 0.4, "burst_length": 5, "buffer_kb": 6}
    assert links(write(f"{header}\nap1,1,2,3,0.4,5,6,7\n")) == [{"node": "ap1", **values, "background_mbps": 7}]


def test_a_first_row_of_words_is_a_link(write):
    assert [link["node"] for link in links(write("node,to\nhall,cpu\nap0,hall\nap1,hall\n"))] == ["hall", "ap0", "ap1"]


def test_other_formats_give_the_same_links(write):
    frame = pd.read_csv(write(TABLE))
    book = openpyxl.Workbook()
    book.active.append([1])
    sheet = book.create_sheet("Plan B")
    for row in [list(frame), *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]:
        sheet.append(row)
    book.save("links.xlsx")
    toml = "".join("[[links]]\n" + "".join(f"{k} = {v!r}\n" for k, v in link.items()) for link in LINKS)
    files = write(json.dumps(LINKS), "l.json"), write(f"links: {LINKS}", "l.yaml"), write(toml, "l.toml")
    for value in (frame, frame.set_index("node"), {"file": "links.xlsx", "sheet": "Plan B"}, Path("data.csv"), *files):
        assert links(value) == LINKS
    assert links("links.xlsx", "fronthaul.links.Sheet=Plan B") == LINKS
    frame.set_index("node").T.to_csv("across.csv", index_label="node")
    assert links({"file": "across.csv", "transpose": True}) == LINKS


@pytest.mark.parametrize(
    "title",
    [
        "Rate (Gbit/s)",
        "Rate (MB/s)",
        "rate_MBps",
        "Rate",
        "delay_us",
        "Loss (%)",
        "Buffer (KiB)",
        "Comment",
        "rate_mpbs",
    ],
)
def test_another_unit_or_heading_is_refused_by_name(write, title):
    name = write(f"node,{title},jitter_ms\nap0,1,2\n")
    assert repr(title) in refusal(name)
    assert links({"file": name, "ignore": title}) == [{"node": "ap0", "jitter_ms": 2}]


def test_columns_are_chosen_but_not_against_their_unit(write):
    name = write("From,Uplink,Speed,Latency (us)\nap0,cpu,10,5\nap1,cpu,20,5\n")
    assert "no row has the heading node" in refusal(name)
    columns = {"node": "From", "to": "Uplink", "rate_mbps": "Speed"}
    assert links({"file": name, "columns": columns, "ignore": "Lat*"})[1] == {
        "node": "ap1",
        "to": "cpu",
        "rate_mbps": 20,
    }
    assert "is in another unit" in refusal({"file": name, "columns": columns | {"delay_ms": "Latency (us)"}})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE.replace("62.5", "fast"), "data.csv, row 4, column 3: 'fast' is not a number"),
        (TABLE.replace("62.5", "-1"), "data.csv, row 4: rate_mbps: must be greater"),
        (TABLE.replace("ap0,Hall", "ap0,Hal"), "data.csv, row 3: to: 'ap0' leads to 'Hal'"),
        (TABLE.replace("ap0,Hall", "ap0,ap1"), "data.csv, row 3: ap0 → ap1 → ap0 is a cycle"),
        (TABLE + "\nap7,cpu\n", "data.csv, row 6: node: 'ap7' does not exist"),
        (TABLE + "ap0,cpu\n", "data.csv, row 5: node: 'ap0' has two links"),
        (TABLE + ",cpu\n", "data.csv, row 5, column 1: an empty cell names no node"),
        ("node,to\nap0,cpu\n", "data.csv: ap1 has no link"),
        ("node,delay_ms\n-,us\nap0,5\n", "is in another unit"),
        ("node,delay_trace\nap0,0.5\n", "row 2, column 2: must name a file"),
        ("node rate_mbps delay_ms\nap0 5 1\nap1 2\n", "row 3: lacks a cell"),
        (",node\n0,ap0\n", "ignore = [1]"),
    ],
)
def test_a_refusal_names_the_row(write, text, message):
    assert message in refusal(write(text))
    with pytest.raises(InputError) as inspected:
        load_with_readings("paper", {"network.aps": 2, "fronthaul.links": "data.csv"})
    assert message in str(inspected.value)


def test_a_link_of_a_file_is_changed_by_its_name(write):
    changed = [LINKS[0] | {"rate_mbps": 100}, *LINKS[1:]]
    assert links(write(TABLE), "fronthaul.links.Hall.rate_mbps=100") == changed
    assert links([], "fronthaul.links.Hall.rate_mbps=100", "fronthaul.links=data.csv") == changed
    assert links(LINKS, "fronthaul.links.Hall={rate_mbps = 100}", "fronthaul.links.file=data.csv") == changed
    assert links("data.csv", "fronthaul.links.ap0.delay_ms=null")[1] == {"node": "ap0", "to": "Hall"}
    assert "row" not in refusal("data.csv", "fronthaul.links.Hall.rate_mbps=-1")
    assert "a link and its key" in refusal(LINKS, "fronthaul.links.rate_mbps=1")
    assert links("data.csv", "fronthaul.links=null") == []


@pytest.mark.parametrize("name", ["sheet", "data", "Floor.B", "1"])
def test_a_switch_may_have_any_name(write, name):
    for value in write(TABLE.replace("Hall", name)), json.loads(json.dumps(LINKS).replace("Hall", name)):
        assert links(value, f"fronthaul.links.{name}.rate_mbps=7")[0] == {"node": name, "to": "cpu", "rate_mbps": 7}


def test_paths_count_from_the_file_that_has_them_and_are_not_needed_later(write):
    write(SCENARIO.replace("links.csv", "net/links.csv") + 'trunk = {delay_trace = "t.csv"}', "site/s.toml")
    files = [
        write("node,to,delay_trace\nap0,cpu,d.csv\nap1,cpu,d.csv\n", "site/net/links.csv"),
        write("1\n2\n", "site/net/d.csv"),
        write("3\n", "site/t.csv"),
        write("4000\n", "d.csv"),
    ]
    settings = ["fronthaul.links.ap1.delay_trace=d.csv", "fronthaul.links.ap1.delay_trace.time_unit=us"]
    scenario, readings = load_with_readings("site/s.toml", parse_settings(settings))
    assert [link.delay_trace for link in scenario.fronthaul.links] == [[1, 2], [4]]
    assert scenario.fronthaul.trunk.delay_trace == [3]
    assert sorted(reading.source for reading in readings.values()) == sorted(map(str, map(Path, files)))
    for name in files:
        Path(name).unlink()
    assert Scenario.load(json.loads(scenario.model_dump_json())).fronthaul == scenario.fronthaul


def test_replace_takes_another_file_and_leaves_the_users_values_alone(write):
    given = {"links": [{"node": "ap0", "delay_trace": {"file": write("1\n", "d.csv")}}]}
    before = copy.deepcopy(given)
    scenario = Scenario(network={"aps": 2}, fronthaul=given)
    assert given == before
    assert entries(scenario.replace({"fronthaul.links": write(TABLE)})) == LINKS


def test_an_event_takes_files_and_the_case_of_a_name(write):
    write(TABLE, "site/links.csv")
    write("node,to\nap0,cpu\nap1,cpu\n", "site/star.csv")
    write("5\n6\n", "site/d.csv")
    events = '[[events]]\nround = 1\nset = {"fronthaul.links.Hall.delay_trace" = "d.csv"}\n'
    events += '[[events]]\nround = 2\nset = {fronthaul.links = "star.csv"}\n'
    scenario = Scenario.load(write(SCENARIO + events, "site/s.toml"))
    first, second = (scenario.with_settings(event.set) for event in scenario.events)
    assert entries(first)[0] == LINKS[0] | {"delay_trace": [5, 6]}
    assert [link["to"] for link in entries(second)] == ["cpu", "cpu"]


def test_a_sweep_varies_the_file_and_one_of_its_links(write):
    write(TABLE, "site/links.csv")
    write(TABLE.replace("0.25", "0.5"), "site/long.csv")
    grid = '[sweep.grid]\nfronthaul.links = ["links.csv", "long.csv"]\n"fronthaul.links.Hall.rate_mbps" = [1, 2]\n'
    points = load_study(write(SCENARIO + grid, "site/s.toml")).points
    found = {
        tuple(p.labels.values()): [entries(p.scenario)[0]["rate_mbps"], entries(p.scenario)[1]["delay_ms"]]
        for p in points
    }
    files = {"links.csv": 0.25, "long.csv": 0.5}
    assert found == {(name, rate): [rate, delay] for name, delay in files.items() for rate in (1, 2)}


@pytest.mark.parametrize(
    "text",
    [
        'fronthaul.links = "data.csv"',
        'fronthaul.links = [{node = "ap0", delay_trace = "data.csv"}]',
        'fronthaul.trunk.delay_trace = {file = "data.csv"}',
        'events = [{round = 1, set = {"fronthaul.links.ap0.delay_trace" = "data.csv"}}]',
    ],
)
def test_an_upload_opens_no_file(write, text):
    write("1\n")
    with pytest.raises(InputError, match=r"refers to the file 'data\.csv', and the CPU opens no files"):
        uploaded_scenario(text.encode(), "s.toml", [])


def test_an_upload_changes_a_link_of_its_topology():
    scenario = uploaded_scenario(b"[fronthaul.links.ap3]\nloss = 0.5", "s.toml", ["fronthaul.links.ap3.delay_ms=2"])
    assert entries(scenario) == [{"node": "ap3", "delay_ms": 2, "loss": 0.5}]
