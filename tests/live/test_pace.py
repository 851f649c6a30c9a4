"""The pace of a real-time run, on a clock that the test turns."""

from types import SimpleNamespace

import pytest

from cfemu_cpu.runs import pace


def paced(durations_s, monkeypatch):
    """For rounds of 0.1 s: when each began, whether it was late, and the time that was given up."""
    clock = SimpleNamespace(now_s=0.0)
    monkeypatch.setattr(pace, "time", SimpleNamespace(monotonic=lambda: clock.now_s))
    keeper, starts_s, verdicts = pace.Pace(0.1), [], []
    for duration_s in durations_s:
        clock.now_s += keeper.wait_s
        starts_s.append(clock.now_s)
        keeper.begin_round()
        clock.now_s += duration_s
        verdicts.append(keeper.end_round())
    return starts_s, [int(each.is_late) for each in verdicts], sum(each.slipped_s for each in verdicts)


@pytest.mark.parametrize(
    ("durations_s", "starts_s", "late", "slipped_s"),
    [
        pytest.param([0.02, 0.09, 0.01, 0.05], [0, 0.1, 0.2, 0.3], [0, 0, 0, 0], 0, id="no drift"),
        pytest.param([0.02, 0.25, 0.02, 0.02, 0.02], [0, 0.1, 0.35, 0.37, 0.4], [0, 1, 1, 0, 0], 0, id="catching up"),
        pytest.param([0.02, 5, 0.02, 0.02], [0, 0.1, 5.1, 5.2], [0, 1, 0, 0], 4.9, id="a stall"),
        pytest.param([0.6, 0.02, 0.02], [0, 0.6, 0.7], [1, 0, 0], 0.5, id="a slow first round"),
    ],
)
def test_rounds_keep_to_their_slots(durations_s, starts_s, late, slipped_s, monkeypatch):
    assert paced(durations_s, monkeypatch) == (pytest.approx(starts_s), late, pytest.approx(slipped_s))
