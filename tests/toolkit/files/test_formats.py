from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

from cfemu.scenario import Scenario
from cfemu_shared.errors import InputError

ARRAY = np.array([[-60.5, np.nan, -65], [-70, -80, -np.inf]])
POWERS = [[-60.5, None, -65], [-70, -80, None]]

pytestmark = pytest.mark.usefixtures("write")


def network(source):
    return Scenario(network={"rx_power_dbm": source}).network


def save_workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("p.xlsx")


def test_arrays_in_memory_and_in_numpy_files():
    np.save("p.npy", ARRAY)
    np.savez("p.npz", anything=ARRAY, carrier_hz=2.4e9)
    masked = np.ma.masked_equal(np.nan_to_num(ARRAY, nan=-1, neginf=-1), -1)
    for source in (ARRAY, masked, Path("p.npy"), "p.npz", {"data": ARRAY.T, "transpose": True}):
        assert network(source).rx_power_dbm == POWERS


def test_pickles_are_never_loaded():
    np.save("p.npy", np.array([[{}]], dtype=object))
    with pytest.raises(InputError, match="cannot be read"):
        network("p.npy")


@pytest.mark.parametrize(
    ("array", "message"), [(ARRAY[0], "two dimensions"), (np.ones((2, 2)) * 1j, "needs real numbers")]
)
def test_arrays_that_are_no_matrix(array, message):
    with pytest.raises(InputError, match=message):
        network(array)


def test_matlab_variables():
    savemat("p.mat", {"other": np.ones((4, 4)), "s": {"P": ARRAY}, "note": "text"})
    assert network({"file": "p.mat", "variable": "s.P"}).rx_power_dbm == POWERS
    with pytest.raises(InputError, match=r"variable to one of other \(4×4\), s.P \(2×3\)"):
        network("p.mat")


def test_matlab_v73_is_column_major():
    with h5py.File("p.mat", "w", userblock_size=512) as file:
        file.create_dataset("P", data=ARRAY.T).attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("note", data=np.uint16([[104], [105]])).attrs["MATLAB_class"] = np.bytes_("char")
    assert network("p.mat").rx_power_dbm == POWERS


def test_workbook_with_a_title_and_numbers_as_text():
    save_workbook(
        Notes=[["Measured at night"]],
        Power=[["Survey"], [], ["ue", "a", 17, "c"], ["u", -60.5, None, "-65"], [], ["v", -70, -80, "#N/A"]],
    )
    read = network("p.xlsx")
    assert (read.rx_power_dbm, read.ap_names, read.ue_names) == (POWERS, ["a", "17", "c"], ["u", "v"])


def test_workbook_with_several_sheets():
    save_workbook(One=[[-50, -51]], Two=POWERS)
    assert network({"file": "p.xlsx", "sheet": "two"}).rx_power_dbm == POWERS
    with pytest.raises(InputError, match="option sheet"):
        network("p.xlsx")


def test_a_formula_without_a_result_is_not_an_empty_cell():
    save_workbook(One=[[-50, "=A1-3"]])
    with pytest.raises(InputError, match="row 1, column 2: the formula"):
        network("p.xlsx")


@pytest.mark.parametrize("name", ["p.xlsx", "p.mat", "p.npy", "p.npz", "p.xls"])
def test_damaged_files(write, name):
    with pytest.raises(InputError, match=f"{name}: .*Save it"):
        network(write("-60,-70\n", name))


def test_data_frames():
    labelled = pd.DataFrame(ARRAY, index=["u", "v"], columns=["a", "b", "c"])
    long = labelled.rename_axis("ue").reset_index().melt("ue", var_name="ap")
    for frame in (labelled, long, long.set_index(["ue", "ap"])):
        read = network(frame)
        assert (read.rx_power_dbm, read.ue_names, read.ap_names) == (POWERS, ["u", "v"], ["a", "b", "c"])
    plain = network(pd.DataFrame(ARRAY))
    assert (plain.rx_power_dbm, plain.ue_names, plain.ap_names) == (POWERS, None, None)


def test_frames_with_one_margin_of_names():
    rows = Scenario(network={"taps": pd.DataFrame([[1, 2, 3], [4, 5, 6]], index=["u", "v"])}).network
    assert (rows.taps, rows.ue_names, rows.ap_names) == ([[1, 2, 3], [4, 5, 6]], ["u", "v"], None)
    columns = Scenario(network={"taps": pd.DataFrame([[1, 2], [2, 5]], columns=[7, 9])}).network
    assert (columns.taps, columns.ue_names, columns.ap_names) == ([[1, 2], [2, 5]], None, ["7", "9"])
