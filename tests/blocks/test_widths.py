"""A width for each AP in `data.bits`."""

import numpy as np
import pytest

import cfemu
from cfemu.cli.data_summary import data_lines
from cfemu.inprocess import records
from cfemu_cpu.dashboard.data import data_setup
from cfemu_cpu.dashboard.settings import single_values
from cfemu_cpu.instruments.pcap import require_capturable
from tests.data.support import SYMBOL_S, figures, first_round, given, scenario
from tests.support import assert_same_rounds, series

WIDTHS = [2, 2, 7, 3, 16, 3]
UNIFORM = {"data.quantiser": "uniform", "data.split": 7.2}
FORMATS = [(split, quantiser) for split in ("8", "7.2", "taps", "local") for quantiser in ("uniform", "bfp")]


def packet_bits(widths):
    return sum(8 * (30 + 4) + 2 * 64 * bits for bits in widths)


@pytest.mark.parametrize(("split", "quantiser"), FORMATS)
def test_equal_widths_are_that_number(split, quantiser):
    listed, single = (
        first_round({"data.split": split, "data.quantiser": quantiser, "data.bits": bits}) for bits in ([3] * 6, 3)
    )
    assert listed.metrics == single.metrics
    assert np.array_equal(figures(listed), figures(single), equal_nan=True)


@pytest.mark.parametrize(("split", "quantiser"), FORMATS)
def test_each_ap_has_its_own_width(split, quantiser):
    """Each UE is heard by one AP alone, so it fares as if all APs had the width of that one."""
    apart = np.where(np.eye(4)[[1, 0, 2, 3, 3]], 30, np.nan)
    changes = given(apart, 3) | {"data.split": split, "data.quantiser": quantiser, "radio.antennas": 2}
    widths = [2, 6, 6, 4]
    found = figures(first_round(changes, {"data.bits": widths}))
    for ue, ap in enumerate([1, 0, 2, 3, 3]):
        assert found[:, ue] == pytest.approx(figures(first_round(changes, {"data.bits": widths[ap]}))[:, ue], rel=1e-9)


def test_the_widths_count_in_the_packets_and_the_reports_of_the_aps_that_are_up():
    events = [{"round": 1, "ap": 2, "state": "down"}, {"round": 2, "set": {"data.bits": WIDTHS[::-1]}}]
    changes = UNIFORM | {"rounds": 3, "events": events, "data.bits": WIDTHS}
    bare = scenario({"rounds": 3, "events": events[:1], "data": None})
    sending = [WIDTHS, [2, 2, 3, 16, 3], [3, 16, 7, 2, 2]]
    for record, plain, widths in zip(records(scenario(changes)), records(bare), sending, strict=True):
        assert record.metrics["data_offered_bps"] == pytest.approx(packet_bits(widths) / SYMBOL_S)
        assert record.metrics["report_bits"] == plain.metrics["report_bits"] + packet_bits(widths)


@pytest.mark.parametrize("split", ["7.2", "local"])
def test_services_give_the_same_numbers(run_over_http, split):
    changes = {"data.split": split, "data.quantiser": "bfp", "data.bits": WIDTHS, "data.estimator": "ls", "rounds": 2}
    values = scenario(changes, {"events": [{"round": 1, "ap": 1, "state": "down"}]}).model_dump(exclude_unset=True)
    result = run_over_http(**values)
    assert_same_rounds(result, cfemu.run(values, mode="inprocess", links=True))
    assert series(result, "packets_on_time") == [72, 60]


def test_lists_sweep():
    table = cfemu.sweep(scenario(UNIFORM), {"data.bits": [WIDTHS, 4, [1] * 6]}, drops=1, workers=1)
    expected = [packet_bits(widths) / SYMBOL_S for widths in (WIDTHS, [4] * 6, [1] * 6)]
    assert table["data_offered_bps"].tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"data.bits": [4, 4]}, "data.bits: needs one entry for each of 6 APs, not 2"),
        ({"data.bits": []}, "data.bits: needs one entry for each of 6 APs, not 0"),
        ({"data.bits": [4, 0, 4, 4, 4, 4]}, r"data.bits\[1\]: must be greater than or equal to 1, not 0"),
        ({"data.bits": [4, 4.5, 4, 4, 4, 4]}, r"data.bits\[1\]: must be a whole number, not 4.5"),
        ({"data.bits": [4, 17, 4, 4, 4, 4], "data.quantiser": "bfp"}, "data.bits: must be at most 16 with block"),
        ({"events": [{"round": 0, "set": {"data.bits": [4]}}]}, r"events\[0\].set.data.bits: needs one entry"),
    ],
)
def test_wrong_widths_are_refused(changes, said):
    with pytest.raises(cfemu.InputError, match=f"^{said}"):
        scenario(changes)


def test_a_capture_needs_one_width():
    oran = {"data.split": 7.2, "data.quantiser": "bfp"}
    require_capturable([scenario(oran, {"data.bits": [5] * 6})])
    with pytest.raises(cfemu.InputError, match=r"the same data\.bits at all APs"):
        require_capturable([scenario(oran, {"data.bits": WIDTHS})])


def test_the_summary_the_warnings_and_the_dashboard_know_the_widths():
    listed = scenario(UNIFORM, {"data.bits": WIDTHS})
    result = cfemu.run(listed, mode="inprocess")
    assert "2- to 16-bit uniform" in next(data_lines(result))[1]
    assert "with data.bits of 4 or less" in str(result["warnings"])
    assert (data_setup(listed).bits, single_values(listed)["data.bits"]) == (WIDTHS, "[2, 2, 7, 3, 16, 3]")
