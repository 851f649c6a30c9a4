"""Times, logs of one device, SUMO, and coordinates in other units than they seem."""

import numpy as np
import pytest

from cfemu.scenario import Scenario
from cfemu_shared.files.keys import TRACE

APS = "network.ap_positions"


def loaded(file, key=TRACE, **options):
    return Scenario.load("paper", {key: {"file": file, **options}})


@pytest.mark.parametrize(
    ("heading", "first", "second", "options"),
    [
        ("time", "2024/2/29 23:59:55", "2024/3/1 0:00:05", {}),
        ("time", "2024.02.29 11:59:55 PM", "2024.03.01 12:00:05 AM", {}),
        ("time", "29 Feb 2024 23:59:55 UTC", "2024/03/01 01:00:05 +01:00", {}),
        ("date,time", "2024/02/29,23:59:55", "2024/03/01,00:00:05", {}),
        ("time", "9:59:55", "10:00:05", {}),
        ("timestamp", "1709251195000", "1709251205000", {}),
        ("Runtime (ms)", "0", "10000", {"columns": {"time": "Runtime (ms)"}}),
        ("ms_since_start", "0", "10000", {"columns": {"time": "ms_since_start"}}),
        ("uptimeMS", "0", "10000", {"columns": {"time": "uptimeMS"}}),
        ("Millis", "0", "10000", {"columns": {"time": "Millis"}}),
        ("sec_of_day", "0", "10", {"columns": {"time": "sec_of_day"}}),
        ("Time of day", "0", "10", {"columns": {"time": "Time of day"}}),
        ("Time (s.ms)", "0", "10", {"columns": {"time": "Time (s.ms)"}}),
        ("time", "20240229235955", "20240301000005", {}),
        ("time", "2024-02-29_23.59.55", "2024-03-01_00.00.05", {}),
        ("time", "0 ms", "10000 ms", {}),
        ("time", "45351.9999421296", "45352.0000578704", {"time_unit": "days"}),
        ("time (days)", "739311.9999421296", "739312.0000578704", {}),
    ],
)
def test_ten_seconds_in_the_log_of_one_device(write, caplog, heading, first, second, options):
    scenario = loaded(write(f"{heading},x,y\n{first},1,2\n{second},13,2\n"), **options)
    assert (scenario.mobility.trace, scenario.network.ues) == ([[0, 0, 1, 2], [10, 0, 13, 2]], 1)
    assert not caplog.text


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("03/04/2024 10:00:00", "04/04/2024 10:00:00", "year first"),
        ("2024/13/01 10:00:00", "2024/13/02 10:00:00", "year first"),
        ("2024/03/01 10:00:00 XYZ", "2024/03/01 10:00:09 XYZ", "year first"),
        ("23:59:55", "00:00:05", "another day"),
        ("90240301100000", "90240301100009", "too large"),
    ],
)
def test_times_that_are_not_guessed(write, asked, first, second, message):
    assert message in asked(TRACE, write(f"time,x,y\n{first},1,2\n{second},13,2\n"))


@pytest.mark.parametrize("day", [45352, 739312])
def test_day_numbers_are_questioned(write, asked, day):
    file = write(f"time,x,y\n{day}.5,1,2\n{day}.500694444,13,2\n")
    assert 'time_unit = "days"' in asked(TRACE, file)
    assert [row[0] for row in loaded(file, time_unit="days").mobility.trace] == [0, 60]
    assert asked(TRACE, file, time_unit="s") == ""
    assert loaded(file).mobility.trace[0][0] == day + 0.5


def test_seconds_of_the_day_are_not(write, asked):
    assert asked(TRACE, write("time,x,y\n28800,1,2\n28800.1,1.2,2\n28800.2,1.4,2\n")) == ""


def test_a_log_without_ues_may_still_have_several(write, asked):
    file = write("time,mac,x,y\n0,aa,1,2\n1,bb,50,60\n2,aa,3,2\n")
    assert 'columns.ue = "mac"' in asked(TRACE, file)
    assert loaded(file, columns={"ue": "mac"}).network.ue_names == ["aa", "bb"]
    assert asked(TRACE, file, ignore="mac") == ""


def test_devices_with_numbers_show_by_the_leaps_between_them(write, asked):
    rows = "0,{},0,0\n1,{},{}\n2,{},5,0\n3,{},{}\n"
    two, one = rows.format(1, 2, "500,500", 1, 2, "505,500"), rows.format("gps", "cell", "3,0", "gps", "cell", "8,0")
    assert 'columns.ue = "car"' in asked(TRACE, write(f"time,car,x,y\n{two}"))
    assert asked(TRACE, write(f"time,provider,x,y\n{one}")) == ""


def test_a_log_of_one_device_with_heights_and_no_header(write, asked):
    file = write("0,10.5,20,1.5\n1,12.5,30,1.5\n2,14.5,40,1.5\n")
    assert "ignore = [4]" in asked(TRACE, file)
    assert loaded(file, ignore=4).mobility.trace[1] == [1, 0, 12.5, 30]


def test_rows_without_a_fix_are_skipped(write, caplog):
    assert loaded(write("time,ue,x,y\n0,a,,\n1,a,5,60\n")).mobility.trace == [[1, 0, 5, 60]]
    assert "row 2: has a UE, but no position. Skipped 1 such row" in caplog.text


def test_plain_columns_come_before_sumos(write):
    assert loaded(write("time,ue,x,y,vehicle_id,vehicle_x,vehicle_y\n0,a,5,60,bus,1,1\n")).mobility.trace == [
        [0, 0, 5, 60]
    ]


def test_a_room_is_no_complex_number(write):
    assert loaded(write("x,y,room\n10,20,2-14H\n30,45,2-14J\n"), APS).network.ap_positions == [[10, 20], [30, 45]]


def test_a_stack_of_complex_columns():
    stack = np.array([[[1 + 2j, 10 + 20j]], [[3 + 4j, 30 + 45j]]])
    assert loaded(stack, APS, index=1).network.ap_positions == [[10, 20], [30, 45]]


def test_a_log_that_numbers_its_rows(write, asked):
    file = write("id,time,x,y\n1,0,1,2\n2,5,8,2\n3,9,15,2\n")
    assert 'ignore = ["id"]' in asked(TRACE, file)
    assert loaded(file, ignore="id").network.ues == 1


def test_a_log_of_one_device_adds_no_ue_to_other_files(write, caplog):
    links = write("ue,ap,value\nu,a,3\nv,a,4\n", "links.csv")
    scenario = Scenario(network={"taps": links}, mobility={"trace": write("t,x,y\n0,1,2\n")})
    assert scenario.network.ue_names == ["u", "v"]
    assert "only the first of 2" in caplog.text


def test_sumo_with_vehicles_persons_and_empty_steps(write):
    file = write(
        "timestep_time;person_id;person_x;person_y;vehicle_id;vehicle_speed;vehicle_x;vehicle_y\n"
        "0.00;;;;;;;\n1.00;;;;0;9.1;100.50;40.00\n1.00;0;7.00;8.00;;;;\n2.00;;;;0;9.3;110.00;40.00\n3.00\n"
    )
    both = loaded(file)
    assert both.network.ue_names == ["0", "person 0"]
    assert both.mobility.trace == [[1, 0, 100.5, 40], [1, 1, 7, 8], [2, 0, 110, 40]]
    assert loaded(file, ignore="vehicle_*").mobility.trace == [[1, 0, 7, 8]]
    assert len(loaded(file, columns={"x": "vehicle_x", "y": "vehicle_y"}).mobility.trace) == 2


def test_sumo_in_degrees(write, asked):
    file = write("timestep_time;vehicle_id;vehicle_x;vehicle_y\n0;v;10.0;60.0\n60;v;10.01;60.01\n")
    assert 'coordinates = "lon-lat"' in asked(TRACE, file)
    assert loaded(file, coordinates="lon-lat").mobility.trace[1] == pytest.approx([60, 0, 557.8, 1114.1], abs=0.3)


@pytest.mark.parametrize(
    ("text", "remedy", "width_m"),
    [
        ("x,y\n-0.3,0.1\n0.4,-0.2\n", {"unit": "km"}, 700),
        ("x,y\n512.25,6100.5\n512.75,6100.25\n", {"unit": "km"}, 500),
        ("x,y\n9.05,60.01\n11.05,60.01\n", {"coordinates": "lon-lat"}, 111_560),
        ("x,y\n9.0001,60.0001\n11.0001,60.0001\n", {"coordinates": "lon-lat"}, 111_590),
    ],
)
def test_a_network_a_metre_wide_is_read_as_it_stands_with_a_warning(write, asked, text, remedy, width_m):
    file = write(text)
    ((name, value),) = remedy.items()
    assert f'{name} = "{value}"' in asked(APS, file)
    assert loaded(file, APS).network.ap_positions[0][0] == float(text.split()[1].split(",")[0])
    west, east = loaded(file, APS, **remedy).network.ap_positions
    assert east[0] - west[0] == pytest.approx(width_m, rel=1e-3)
    assert asked(APS, file, coordinates="metres") == asked(APS, file, unit="m") == ""


@pytest.mark.parametrize(
    ("key", "text"),
    [
        (APS, "x,y\n10,60\n11,61\n"),
        (APS, "x,y\n10.2,60.5\n13.5,62.7\n"),
        (APS, "x_m,y_m\n0.1,0.2\n0.6,0.4\n"),
        (TRACE, "t,x,y\n0,50.1234,40.5678\n1,51.4321,41.2345\n"),
    ],
)
def test_rooms_and_short_walks_raise_no_question(write, asked, key, text):
    assert asked(key, write(text)) == ""


def test_heights_that_became_kilometres(write, asked):
    assert "'25' is a height of over 1000 m" in asked(APS, write("0.1,0.2,25\n0.6,0.9,25\n"), unit="km")
