"""No node knows that a message to another was lost."""

import pytest

import cfemu
from cfemu.inprocess import records
from cfemu_ap.host import ApHost
from cfemu_cpu.rounds import data

SCHEMES = {
    "pool": {"scheme": "master-ap", "pilots": 8},
    "shared slots": {"symbol_reuse": "colouring", "threshold_dbm": -57},
    "own slots": {"threshold_dbm": -57},
}
ROUNDS = 6


def racing(scheduler, settings, events):
    """The UEs move so fast that every plan differs from the last."""
    return cfemu.Scenario(
        rounds=ROUNDS,
        network={"aps": 8, "ues": 12, "area_m": 100},
        mobility={"speed_mps": 300},
        radio={"powers": "absolute", "antennas": 2},
        scheduler=scheduler,
        data={"symbols": 1} | settings,
        events=events,
    )


def cut_off(ap, since):
    return {"round": since, "ap": ap, "target": "fronthaul", "state": "down"}


def rows(table, *names):
    return list(zip(*(getattr(table, name).tolist() for name in names), strict=True))


def told(monkeypatch, scheduler, events):
    """For each round: the message that the APs get before the data, and the plan."""
    messages, carry = [], ApHost.carry
    with monkeypatch.context() as patch:
        patch.setattr(ApHost, "carry", lambda host, run, message: messages.append(message) or carry(host, run, message))
        plans = [record.group("links") for record in records(racing(scheduler, {"split": "local"}, events))]
    return list(zip(messages, plans, strict=True))


def windows_at(message, ap):
    return rows(message.windows.between_aps(ap, ap), "ue", "offset", "slot", "taps", "energy")


@pytest.mark.parametrize("scheduler", SCHEMES.values(), ids=SCHEMES)
def test_an_ap_expects_the_same_whether_or_not_its_neighbours_got_their_allocations(monkeypatch, scheduler):
    ideal = told(monkeypatch, scheduler, [])
    faulty = told(monkeypatch, scheduler, [cut_off(ap, since=1) for ap in (0, 1, 2, 3)])
    differences = 0
    for (expected, _), (message, _) in zip(ideal, faulty, strict=True):
        assert message.senders.tolist() == expected.senders.tolist()
        assert [windows_at(message, ap) for ap in (4, 5, 6, 7)] == [windows_at(expected, ap) for ap in (4, 5, 6, 7)]
        differences += sum(windows_at(message, ap) != windows_at(expected, ap) for ap in (0, 1, 2, 3))
    assert differences


@pytest.mark.parametrize("scheduler", SCHEMES.values(), ids=SCHEMES)
def test_an_ap_that_is_cut_off_expects_its_old_links_and_the_others_planned_pilots(monkeypatch, scheduler):
    def pilots(plan, of_aps):
        return {link[1:] for link in zip(*(plan[name].tolist() for name in names), strict=True) if link[0] in of_aps}

    names, rounds = ("ap", "ue", "offset", "slot"), told(monkeypatch, scheduler, [cut_off(2, since=1)])
    own = pilots(rounds[0][1], {2})
    assert own
    for message, plan in rounds:
        slots = {slot for *_, slot in own | (pilots(plan, range(8)) if "pilots" in scheduler else set())}
        others = {pilot for pilot in pilots(plan, {0, 1, 3, 4, 5, 6, 7}) if pilot[2] in slots}
        assert sorted(window[:3] for window in windows_at(message, 2)) == sorted(own | others)


@pytest.mark.parametrize(
    "settings",
    [{"split": "7.2", "processing": "mmse"}, {"split": "local", "processing": "l-mmse", "lsfd": "opt"}],
    ids=["central", "local"],
)
def test_the_cpu_detects_the_same_whatever_an_ap_holds_from_which_nothing_came(monkeypatch, settings):
    """Behind the detector's back, each such AP is made to serve every UE, also those that no plan serves."""
    scenario = racing(SCHEMES["own slots"], settings, [cut_off(ap, since=1) for ap in (0, 1, 2)])
    name = "detect_locally" if settings["split"] == "local" else "detect_centrally"
    detect, new_senders = getattr(data, name), []

    def misled(*arguments, **options):
        known, present = arguments[1] if settings["split"] == "local" else arguments[0].known, arguments[-1]
        is_silent = ~present.any(axis=1)
        new_senders.append(is_silent.any() and len(known.senders) < known.ues)
        known.serves[:, is_silent] = True
        return detect(*arguments, **options)

    plain = [record.metrics for record in records(scenario)]
    monkeypatch.setattr(data, name, misled)
    assert [record.metrics for record in records(scenario)] == [pytest.approx(each, rel=1e-9) for each in plain]
    assert any(new_senders)


@pytest.mark.parametrize("processing", ["lp-mmse", "p-mmse"])
def test_a_pilot_that_an_ap_does_not_expect_still_contaminates_its_estimates(processing):
    """UE 0 moves to AP 1, which misses that allocation. The UEs send the planned pilots all the same."""
    scenario = cfemu.Scenario(
        rounds=2,
        network={"ap_positions": [[0, 0], [60, 0]], "ue_positions": [[2, 0], [55, 0]]},
        mobility={"speed_mps": 0},
        radio={"powers": "absolute", "antennas": 8, "shadowing_db": 0, "subcarriers": 8, "cyclic_prefix": 1},
        scheduler={"scheme": "pool", "pilots": 1, "association": "strongest", "strongest_aps": 1},
        spectral_efficiency={"processing": processing, "draws": 4000},
        events=[
            {"round": 1, "ue": 0, "position_m": [60, 5]},
            {"round": 1, "ap": 0, "state": "down"},
            {"round": 1, "set": {"fronthaul.delay_ms": 50}},
        ],
    )
    auto, through_the_air = (
        list(records(scenario.replace({"spectral_efficiency.method": method})))[1].group("ues")["se_uplink"][1]
        for method in ("auto", "monte-carlo")
    )
    assert auto == pytest.approx(through_the_air, rel=0.05)
