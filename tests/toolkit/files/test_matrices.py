import pytest

from cfemu.scenario import Scenario
from cfemu_shared.errors import InputError

WIDE = "ue,Café,b\nu,-60.5,\nv,-70,-80\n"
POWERS = [[-60.5, None], [-70, -80]]


def network(file, key="rx_power_dbm", **options):
    return Scenario(network={key: {"file": file, **options}}).network


@pytest.mark.parametrize(
    "text",
    [
        WIDE,
        WIDE.replace("\n", "\r\n"),
        WIDE.replace(",", "\t"),
        WIDE.replace(",", ";").replace(".", ","),
        WIDE.replace("-", "−"),
        "sep=;\n" + WIDE.replace(",", ";"),
        "Survey of the 2nd floor\n\n" + WIDE,
        "Survey,,\n,,\nue,Café,b\nu,-60.5,\n,,\n\nv,-70,-80\n,,\n",
        "Café,ue,b\n-60.5,u,\n-70,v,-80\n",
        "# measured in May\n" + WIDE,
        ' UE , "Café" , b ,\n u , -60.5 , NaN ,\n v , -70 , -80 ,\n',
        ',Café,b\nu,"-60,5",-Inf\nv,-70,-80\n',
        '"Café" "b"\n"u" -60.5 NA\n"v"  -70   -80\n',
        "ue,ap,rx_power_dbm\nu,Café,-60.5\nv,CAFÉ,-70\nv,b,-80\n",
        "Note,AP ID,RSSI (dBm),User\nx,Café,-60.5,u\nx,Café,-70,v\ny,b,-80,v\n",
    ],
)
def test_spellings_of_one_matrix(write, text):
    read = network(write(text))
    assert (read.rx_power_dbm, read.ue_names, read.ap_names) == (POWERS, ["u", "v"], ["Café", "b"])
    assert (read.ues, read.aps) == (2, 2)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(write, encoding):
    assert network(write(WIDE, encoding=encoding)).ap_names == ["Café", "b"]


def test_mixed_encodings_would_split_a_name_in_two(write):
    mixed = "ue,ap,value\nu,Café,-60\n".encode() + "v,Café,-70\n".encode("cp1252")
    with pytest.raises(InputError, match="row 3: is not UTF-8"):
        network(write(mixed.decode("latin-1"), encoding="latin-1"))


def test_a_guessed_code_page_is_announced_and_can_be_set(write, caplog):
    file = write(WIDE.replace("Café", "Łódź"), encoding="cp1250")
    assert network(file, encoding="cp1250").ap_names == ["Łódź", "b"]
    assert not caplog.text
    network(file)
    assert "is not UTF-8" in caplog.text


@pytest.mark.parametrize(
    ("text", "ue_names", "ap_names"),
    [
        ("-60.5,\n-70,-80\n", None, None),
        ("-60,5;\n-70;-80\n", None, None),
        ("-6.05e+01 nan\n-7e+01 -8e+01\n", None, None),
        (",0,1\n0,-60.5,\n1,-70,-80\n", None, None),
        ("0,1\n-60.5,\n-70,-80\n", None, None),
        ("a,b\n-60.5,\n-70,-80\n", None, ["a", "b"]),
        ("# a b\n-60.5 nan\n-70 -80\n", None, ["a", "b"]),
        ("u,-60.5,\nv,-70,-80\n", ["u", "v"], None),
        ("ue,17,4\n007,-60.5,\nNA,-70,-80\n", ["007", "NA"], ["17", "4"]),
        ("ue,ap,value\n1,1,-80\n0,0,-60.5\n1,0,-70\n", None, None),
    ],
)
def test_names_are_optional(write, text, ue_names, ap_names):
    read = network(write(text))
    assert (read.rx_power_dbm, read.ue_names, read.ap_names) == (POWERS, ue_names, ap_names)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("ap,u,v\na,-60.5,-70\nb,,-80\n", {"transpose": True}),
        ("-60.5,0\n-70,-80\n", {"no_link": 0}),
        ("0,0,-60.5\n1,0,-70\n1,1,-80\n", {"layout": "long"}),
        ("tx,rx,p\n0,0,-60.5\n1,0,-70\n1,1,-80\n", {"columns": {"ue": "tx", "ap": "rx"}}),
        ("date,today\n-60.5,\n-70,-80\n", {"skip_rows": 1}),
    ],
)
def test_options(write, text, options):
    assert network(write(text), **options).rx_power_dbm == POWERS


def test_linear_powers_are_converted_when_the_unit_is_given(write):
    assert network(write("1e-9,0\n1e-10,1e-11\n"), unit="W").rx_power_dbm == [[-60, None], [-70, -80]]


def test_path_loss_counts_from_the_transmit_power(write):
    for loss in (write(",0,1\n0,70.5,inf\n1,80,90\n"), [[70.5, None], [80, 90]]):
        scenario = Scenario(network={"path_loss_db": loss}, radio={"tx_power_dbm": 10})
        assert scenario.network.rx_power_dbm == POWERS


def test_taps_that_count_up_need_a_decision(write):
    file = write("0,1,2\n4,,6\n")
    with pytest.raises(InputError, match="option header"):
        network(file, "taps")
    assert network(file, "taps", header=True).taps == [[4, None, 6]]
    assert network(file, "taps", header=False).taps == [[0, 1, 2], [4, None, 6]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no data"),
        ("ue,a,b\n", "no values"),
        ("ue,a,b\n\nu,-60,-7O\n", "row 3, column 3: '-7O' is not a number"),
        ("-60,-7O\n-61,-62\n", "row 1, column 2: '-7O' is not a number"),
        ("-6O,-70\n-61,-62\n", "row 1, column 1: '-6O' is not a number"),
        ("ue,a,A\nu,-60,-70\n", "row 1, column 3: the name 'A' is also in row 1, column 2"),
        ("ue,a,b\nu,-60,-70\nu,-61,-71\n", "row 3, column 1: the name 'u' is also in row 2"),
        ("ue,a,b\nu,-60,-70\nMean,-60,-70\n", "looks like a summary"),
        ("ue,a,b\nu,-60\nv,-61,-71\n", "row 2: ends at column 2, but row 1 at 3"),
        ("ue,a,b\nu,-60,5,-70\n", "row 1: ends at column 3, but row 2 at 4"),
        ('ue,a,b\n"u,-60,-70\nv,-61,-71\n', "row 2: .*quotes"),
        ("1e-6,2e-7\n3e-9,1e-8\n", "row 1, column 1: '1e-6' does not look like dBm"),
        ("-60,0\n-70,-80\n", "row 1, column 2: .*no_link"),
        ("-60,-999\n-70,-80\n", "row 1, column 2: .*no_link"),
        ("-60,5;-70.5\n-61,5;-62\n", "row 1, column 2: .*one decimal mark"),
        ("-60,-70\n,\n-61,-71\n", "row 2: is empty"),
        ("ue,x,y,a\nu,-3,-4,-60\n", "row 1, column 2: looks like a coordinate"),
        (",-60\n,-61\n", "column 1: is empty"),
        ("-60,\0-70\n-61,-71\n", "is not text"),
        ("ap,u,v\na,-60,-70\n", "option transpose"),
        ("0,0,-60\n0,1,-70\n1,0,-80\n", "looks like rows of ue, ap and value"),
        ("ue,ap,value\nu,a,-60\nu,a,-61\n", "row 3, column 3: this link is also in row 2"),
        ("ue,ap,p,q\nu,a,-60,-61\n", "columns.value"),
    ],
)
def test_refusals_name_the_place(write, text, message):
    with pytest.raises(InputError, match=f"network.rx_power_dbm: data.csv.*{message}") as caught:
        network(write(text))
    assert [problem["key"] for problem in caught.value.problems] == ["network.rx_power_dbm"]


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        ("path_loss_db", "-80,-90\n", "is negative"),
        ("path_loss_db", "1e-8,1e-9\n", "linear gain"),
        ("path_loss_db", "1e8,1e9\n", "above 300 dB"),
        ("taps", "4,2.5\n", "column 2: '2.5' is not a number of taps"),
    ],
)
def test_values_must_suit_the_key(write, key, text, message):
    with pytest.raises(InputError, match=message):
        network(write(text), key)


def test_bad_options(write):
    with pytest.raises(InputError, match="nearest known key is transpose"):
        network(write(WIDE), transposed=True)
    with pytest.raises(InputError, match="coordinates does not apply"):
        network(write(WIDE), coordinates="metres")
    with pytest.raises(InputError, match="no such file"):
        network("absent.csv")
