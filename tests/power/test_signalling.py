"""Powers travel: rounded, counted, and subject to all that befalls a control message."""

import json

import numpy as np
import pytest

import cfemu
from cfemu.inprocess import records
from cfemu_cpu.instruments.record import Capture
from cfemu_cpu.instruments.trace import trace_text

APS, UES = 6, 10
# Header: kind 3, sequence number 16, AP 3. Then the UE in 4 bits.
COMMAND_HEADER = 3 + 16 + 3 + 4
NETWORK = cfemu.Scenario(
    network={"aps": APS, "ues": UES, "area_m": 150},
    radio={"powers": "absolute", "subcarriers": 4, "cyclic_prefix": 1},
    scheduler={"scheme": "pool", "pilots": 4, "association": "strongest", "strongest_aps": 3},
    spectral_efficiency={},
)
LINKS = 3 * UES
DRIVING = {"rounds": 12, "mobility.speed_mps": 30}
HARSH = {
    "control": {"delay_ms": 3, "jitter_ms": 150, "loss": 0.3, "burst_length": 2, "retries": 1, "rate_mbps": 0.02},
    "fronthaul": {"jitter_ms": 120, "loss": 0.2},
    "timing.deadline_ms": 80,
}


def played(**settings):
    return with_settings({key.replace("__", "."): value for key, value in settings.items()})


def with_settings(settings):
    return list(records(NETWORK.replace(settings), Capture(trace=True)))


def lines(rounds, settings):
    return [json.loads(line) for line in "".join(trace_text(rounds, NETWORK.replace(settings))).splitlines()]


def sent_mw(rounds):
    return np.array([record.arrays["ues.tx_power_mw"] for record in rounds])


def series(rounds, name):
    return [record.metrics[name] for record in rounds]


def test_by_default_every_ue_has_full_power_and_nothing_is_signalled():
    (record,) = played(power__downlink="equal")
    assert np.array_equal(record.arrays["ues.tx_power_mw"], np.full(UES, 100.0))
    assert [record.metrics[name] for name in ("power_bits", "power_header_bits", "stale_powers")] == [0, 0, 0]
    assert record.metrics["allocation_bits"] == played()[0].metrics["allocation_bits"]


@pytest.mark.parametrize(("bits", "width"), [(None, 32), (6, 6), (1, 1)])
@pytest.mark.parametrize("processing", ["mr", "p-mmse"])
def test_the_bits_are_those_of_the_layout(bits, width, processing):
    rates = {"spectral_efficiency": {"processing": processing, "draws": 16}}
    (plain,) = with_settings(rates)
    (record,) = with_settings(rates | {"power": {"uplink": "fractional", "downlink": "max-min", "bits": bits}})
    downlink_bits = LINKS * width if processing == "mr" else 0
    added = {name: record.metrics[name] - plain.metrics[name] for name in plain.metrics if "bits" in name}
    assert {name: value for name, value in added.items() if value} == {
        "power_bits": UES * width + downlink_bits,
        "power_header_bits": UES * COMMAND_HEADER,
        "control_ack_bits": UES * COMMAND_HEADER,
        "allocation_bits": LINKS * (width + 1) + downlink_bits,
    }
    more_bps = record.metrics["control_bps"] - plain.metrics["control_bps"]
    assert more_bps == pytest.approx(UES * (COMMAND_HEADER + width) / 0.1)


def test_every_attempt_of_an_allocation_counts_its_downlink_powers():
    settings = DRIVING | {"power": {"downlink": "max-min", "bits": 5}, "fronthaul": {"loss": 0.4, "retries": 3}}
    rounds = with_settings(settings)
    attempts = [line for line in lines(rounds, settings) if line["kind"] == "allocation"]
    links = [np.sum(rounds[line["seq"]].arrays["links.ap"] == int(line["receiver"][2:])) for line in attempts]
    assert len(attempts) > len(rounds) * APS
    assert sum(series(rounds, "power_bits")) == 5 * sum(links)


@pytest.mark.parametrize(("bits", "range_db"), [(1, 20), (3, 35), (6, 60), (4, 6)])
def test_a_power_is_rounded_to_the_nearest_level(bits, range_db):
    exact_dbm = 10 * np.log10(sent_mw(played(rounds=4, power__uplink="max-min")))
    rounded = played(rounds=4, power={"uplink": "max-min", "bits": bits, "range_db": range_db})
    levels_dbm = np.linspace(20, 20 - range_db, 2**bits)
    nearest_dbm = levels_dbm[np.abs(exact_dbm[..., None] - levels_dbm).argmin(axis=-1)]
    assert len(np.unique(nearest_dbm)) > 1
    np.testing.assert_allclose(10 * np.log10(sent_mw(rounded)), nearest_dbm, atol=1e-9)
    assert series(rounded, "stale_powers") == [0] * 4


def test_rounded_downlink_powers_that_pass_the_limit_are_scaled_alike():
    def thirds(problem, schedule, terms):
        power_mw = np.zeros(terms.shape)
        power_mw[schedule.ue, schedule.ap] = terms.limit_mw / np.bincount(schedule.ap)[schedule.ap]
        return power_mw

    (record,) = played(power={"downlink": thirds, "bits": 2, "range_db": 12})
    ap, spent_mw = record.arrays["links.ap"], record.arrays["links.downlink_power_mw"]
    count = np.bincount(ap)[ap]
    level_mw = 1000 * 10 ** (-0.4 * np.rint(10 * np.log10(count) / 4))
    assert (level_mw * count > 1000).any() and (level_mw * count < 1000).any()  # noqa: PT018
    np.testing.assert_allclose(spent_mw, np.minimum(level_mw, 1000 / count))


def test_the_strongest_serving_ap_sends_the_command_after_its_grants():
    settings = {"power.uplink": "fractional", "control.rate_mbps": 1}
    (record,) = rounds = with_settings(settings)
    links = record.group("links")
    strongest = {ue: ap for _, ap, ue in sorted(zip(links["rx_power_dbm"], links["ap"], links["ue"], strict=True))}
    commands = [line for line in lines(rounds, settings) if line["kind"] == "power"]
    assert sorted((line["receiver"], line["sender"]) for line in commands) == sorted(
        (f"ue{ue}", f"ap{ap}") for ue, ap in strongest.items()
    )
    for command in commands:
        assert command["time_ms"] >= np.sum(links["ap"] == int(command["sender"][2:])) * 28e-3


@pytest.mark.parametrize("signalling", ["full", "delta"])
@pytest.mark.parametrize("update_every", [1, 3])
def test_each_ue_sends_with_the_newest_power_that_the_trace_has_brought_it(signalling, update_every):
    common = DRIVING | {"power": {"uplink": "max-min", "bits": 4}, "scheduler.update_every": update_every}
    planned_mw = sent_mw(with_settings(common))
    settings = common | HARSH | {"control.signalling": signalling}
    rounds = with_settings(settings)
    arrived = [line for line in lines(rounds, settings) if line["kind"] == "power" and line["arrival_ms"] is not None]
    for index, record in enumerate(rounds):
        held_mw = np.full(UES, 100.0)
        for line in sorted(arrived, key=lambda line: line["seq"]):
            if line["arrival_ms"] <= 100 * index + 80:
                ue = int(line["receiver"][2:])
                held_mw[ue] = planned_mw[line["seq"], ue]
        has_grant = record.arrays["ues.tx_power_mw"] > 0
        assert has_grant[record.arrays["ues.working_connectivity"] > 0].all()
        np.testing.assert_array_equal(record.arrays["ues.tx_power_mw"][has_grant], held_mw[has_grant])
        assert record.metrics["stale_powers"] == np.count_nonzero(held_mw != planned_mw[index])
    assert 0 < np.mean(series(rounds, "stale_powers")) < UES


def test_in_independent_drops_a_ue_that_misses_its_command_sends_at_full_power():
    common = {"rounds": 60, "power.uplink": "fractional"}
    planned_mw, rounds = (
        sent_mw(with_settings(common)),
        with_settings(common | {"control": {"loss": 0.5, "retries": 1}}),
    )
    is_told_less, real_mw = planned_mw < 100, sent_mw(rounds)
    assert ((real_mw == planned_mw) | (real_mw == 100) | (real_mw == 0)).all()
    missed = sum(series(rounds, "stale_powers")) / is_told_less.sum()
    assert missed == pytest.approx(0.25, abs=4 * np.sqrt(0.25 * 0.75 / is_told_less.sum()))


def test_power_commands_take_no_draw_from_the_grants():
    lossy = DRIVING | {"control.loss": 0.3}
    plain, controlled = with_settings(lossy), with_settings(lossy | {"power.uplink": "max-min"})
    for name in ("silent_links", "stale_links", "mse", "control_bits", "latency_median_ms", "se_downlink_avg"):
        assert series(plain, name) == series(controlled, name)


def test_delta_signalling_sends_a_power_until_it_is_acknowledged_and_then_only_its_changes():
    still = {"rounds": 25, "mobility.speed_mps": 0, "power": {"uplink": "max-min", "bits": 6}}
    delta = still | {"control.signalling": "delta"}
    assert series(with_settings(still), "power_bits") == [6 * UES] * 25
    assert series(with_settings(delta), "power_bits") == [6 * UES] + [0] * 24
    lossy = with_settings(delta | {"control.loss": 0.5})
    assert lossy[0].metrics["stale_powers"] > 0 == lossy[-1].metrics["stale_powers"] == lossy[-1].metrics["power_bits"]

    moving = delta | {"mobility.speed_mps": 10}
    rounds = with_settings(moving)
    assert np.array_equal(sent_mw(rounds), sent_mw(with_settings(moving | {"control.signalling": "full"})))
    changes = np.count_nonzero(np.diff(sent_mw(rounds), axis=0))
    assert changes <= sum(series(rounds, "power_bits")[1:]) / 6 < 24 * UES


def test_an_ap_that_misses_its_allocation_keeps_its_downlink_powers_and_tells_nobody():
    common = DRIVING | {
        "rounds": 3,
        "scheduler.association": "all",
        "power": {"uplink": "max-min", "downlink": "max-min"},
    }
    ideal = with_settings(common)
    links = ideal[2].group("links")
    told_by = {ue: ap for _, ap, ue in sorted(zip(links["rx_power_dbm"], links["ap"], links["ue"], strict=True))}
    ap = told_by[int(sent_mw(ideal)[2].argmin())]
    event = {"round": 2, "set": {"fronthaul.per_ap": [{"ap": int(ap), "delay_ms": 50}]}}
    late = with_settings(common | {"events": [event]})

    is_late = links["ap"] == ap
    expected_mw = np.where(is_late, *(ideal[index].arrays["links.downlink_power_mw"] for index in (1, 2)))
    np.testing.assert_allclose(late[2].arrays["links.downlink_power_mw"], expected_mw, rtol=1e-12)
    expected_mw = [sent_mw(ideal)[1 if told_by[ue] == ap else 2, ue] for ue in range(UES)]
    assert sent_mw(late)[2].tolist() == expected_mw != sent_mw(ideal)[2].tolist()


def test_a_ue_that_is_down_hears_no_command():
    events = [{"round": 1, "ue": 0, "state": "down"}, {"round": 3, "ue": 0, "state": "up"}]
    settings = DRIVING | {
        "power.uplink": "max-min",
        "control.delay_ms": 60,
        "fronthaul.delay_ms": 120,
        "events": events,
    }
    commands = [line for line in lines(with_settings(settings), settings) if line["kind"] == "power"]
    assert [line["fate"] for line in commands if line["receiver"] == "ue0" and line["seq"] == 0] == ["down"]


def test_ues_are_told_to_go_back_to_full_power():
    events = [{"round": 2, "set": {"power.uplink": "max-min"}}, {"round": 4, "set": {"power.uplink": "full"}}]
    rounds = with_settings(DRIVING | {"rounds": 6, "events": events, "control.signalling": "delta"})
    plain = with_settings(DRIVING | {"rounds": 6})
    assert [bool((each == 100).all()) for each in sent_mw(rounds)] == [True, True, False, False, True, True]
    assert [bits > 0 for bits in series(rounds, "power_bits")[:5]] == [False, False, True, True, True]
    assert series(rounds, "se_uplink_avg")[4:] == pytest.approx(series(plain, "se_uplink_avg")[4:], rel=1e-12)


def test_the_limit_is_what_the_open_loop_rule_leaves():
    open_loop = {"radio.power_control": 0.5, "radio.power_target_dbm": -70}
    (full,), (controlled,) = with_settings(open_loop), with_settings(open_loop | {"power.uplink": "max-min"})
    links = full.group("links")
    strongest_dbm = np.array([links["rx_power_dbm"][links["ue"] == ue].max() for ue in range(UES)])
    limit_mw = 10 ** ((20 - 0.5 * np.maximum(strongest_dbm + 70, 0)) / 10)
    np.testing.assert_allclose(sent_mw([full])[0], limit_mw)
    assert np.max(sent_mw([controlled]) / limit_mw) == pytest.approx(1)
    assert controlled.metrics["mse"] == full.metrics["mse"]
