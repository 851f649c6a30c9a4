"""`cfemu check` on the optional part for data: each of its rules fails a host that breaks it."""

from collections.abc import Awaitable, Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pytest

from cfemu.testing.check import check
from cfemu.testing.check.data import ap as ap_data
from cfemu.testing.check.data import ue as ue_data
from cfemu.testing.check.data.scene import FORMAT
from cfemu_ap.host import ApHost
from cfemu_ap.peers import UePeers
from cfemu_shared import streams
from cfemu_shared.errors import ConflictError, NotFoundError
from cfemu_shared.protocol.data import DataRequest, Uplink
from cfemu_shared.protocol.iq import Pilots
from tests.api.threads import TOKEN
from tests.faults.programs import called
from tests.toolkit.testing.hosts import (
    differences,
    example_ue,
    leave_out_downlink_rules,
    leave_out_power_rules,
    our_host,
)

pytestmark = pytest.mark.slow

Fault = Callable[[pytest.MonkeyPatch], None]

DATA_ROUTE = 'call == ("POST", "/data")'

WRONG_UES = [
    ("level ^ (level >> 1)", "level", "every modulation", "16qam"),
    ("(levels**2 - 1) / 3", "1", "every modulation", "16qam"),
    ("shake_128", "shake_256", "every modulation", "sample 0 of UE 10 must be"),
    ('step["symbols"] * (self', "1 * (self", "every modulation", "an IQ frame of"),
    ("{step['round']}/", "0/", "the bits follow seed, round and UE", "'round': 17"),
    ("{step['seed']}", "{int(float(step['seed']))}", "the bits follow seed, round and UE", "'seed': 92233"),
    ('values() if row["offset"] >= 0}', "values()}", "a UE sends while it holds a grant", "(0, 11)"),
    ("self.enter(step)\n        ues", "ues", "nobody sends in a new drop", "must be [], not"),
    ("self.enter(step)\n        ues", "ues", "wrong requests are refused", "must get 409"),
]


@pytest.fixture(autouse=True)
def without_later_parts(monkeypatch: pytest.MonkeyPatch) -> None:
    leave_out_power_rules(monkeypatch)
    leave_out_downlink_rules(monkeypatch)


@pytest.mark.parametrize(("right", "wrong", "rule", "said"), WRONG_UES)
def test_a_ue_with_wrong_data_fails_only_there(tmp_path: Path, right: str, wrong: str, rule: str, said: str) -> None:
    with example_ue(tmp_path, right, wrong) as url:
        found = differences("ue", url)
    assert said in found[f"data: {rule}"]
    assert found.keys() <= ue_data.RULES.keys()


def test_a_host_without_the_part_passes_and_is_told_so(tmp_path: Path) -> None:
    with example_ue(tmp_path, DATA_ROUTE, "False") as url:
        status, out, err = called("check", "ue", url, token=TOKEN)
    assert (status, err) == (0, "")
    assert out.splitlines()[-3:] == [
        "--    the optional part for data is absent, so runs that need it leave this host out",
        "--    the optional part for the downlink is absent, so runs that need it leave this host out",
        "The UE host keeps all 12 rules.",
    ]


@pytest.mark.parametrize("answer", ['raise RefusedError(501, "unknown")', "raise ConnectionAbortedError"])
def test_the_part_is_absent_however_a_host_meets_unknown_routes(tmp_path: Path, answer: str) -> None:
    unknown = f'if session and call[0] == "POST":\n        {answer}\n    if False'
    with example_ue(tmp_path, f"if session and {DATA_ROUTE}", unknown) as url:
        findings = check("ue", url, TOKEN)
    assert [(finding.absent, finding.difference) for finding in findings] == [(False, None)] * 12 + [(True, None)] * 2


def around(method: str, wrapper: Callable[[Callable[[Any], Awaitable[Any]], Any], Awaitable[Any]]) -> Fault:
    """`wrapper` gets that method of the AP host, and its message."""
    right = getattr(ApHost, method)
    return lambda patch: patch.setattr(
        ApHost, method, lambda host, run, message: wrapper(lambda changed: right(host, run, changed), message)
    )


def misread(method: str, field: str, **changes: Callable[[Any], Any]) -> Fault:
    """The host gets something else in these entries of a field of the message."""

    async def wrapper(call: Callable[[Any], Awaitable[Any]], message: Any) -> Any:
        part = getattr(message, field)
        changed = part.model_copy(update={name: change(getattr(part, name)) for name, change in changes.items()})
        return await call(message.model_copy(update={field: changed}))

    return around(method, wrapper)


def spoiled(part: str, change: Callable[[np.ndarray], np.ndarray], dtype: str = "<c8") -> Fault:
    async def wrapper(call: Callable[[Any], Awaitable[Uplink]], message: Any) -> Uplink:
        uplink = await call(message)
        return replace(uplink, **{part: change(np.frombuffer(getattr(uplink, part), dtype)).astype(dtype).tobytes()})

    return around("carry", wrapper)


async def never_in_conflict(call: Callable[[Any], Awaitable[Uplink]], message: Any) -> Uplink:
    try:
        return await call(message)
    except ConflictError:
        return Uplink()


def new_fading_for_the_data(patch: pytest.MonkeyPatch) -> None:
    async def wrapper(call: Callable[[Any], Awaitable[Uplink]], message: Any) -> Uplink:
        with pytest.MonkeyPatch.context() as inner:
            other_generator(inner, 1)
            return await call(message)

    around("carry", wrapper)(patch)


def other_generator(patch: pytest.MonkeyPatch, offset: int) -> None:
    draw = streams.complex_gaussian
    patch.setattr(streams, "complex_gaussian", lambda seed, *key: draw(seed + offset, *key))


def data_from_before_the_training(patch: pytest.MonkeyPatch) -> None:
    """As a host that made the data itself, by its allocation."""
    pilots, data, early = UePeers.pilots, UePeers.data, {}

    async def pilots_and_data(peers: UePeers, *arguments: Any, **options: Any) -> list[Pilots]:
        request = DataRequest(epoch=1, round=0, seed=1, symbols=FORMAT["symbols"], modulation=FORMAT["modulation"])
        early[peers] = await data(peers, request)
        return await pilots(peers, *arguments, **options)

    async def remembered(peers: UePeers, _: DataRequest) -> Pilots:
        return early[peers]

    patch.setattr(UePeers, "pilots", pilots_and_data)
    patch.setattr(UePeers, "data", remembered)


def instead(**replacements: str) -> Callable[[str], str]:
    return lambda name: replacements.get(name.replace("-", "_"), name)


def with_flipped_bits(place: int, mask: int) -> Callable[[np.ndarray], np.ndarray]:
    return lambda content: content ^ (mask * (np.arange(len(content)) == place))


WRONG_APS: list[tuple[Fault, str, str]] = [
    (around("carry", never_in_conflict), "wrong requests", "data before the training must get 409"),
    (new_fading_for_the_data, "split 8", "in the data part, a real of AP 2 must be from"),
    (spoiled("training", np.conj), "split 8", "in the training part, a real of AP 2"),
    (spoiled("data", lambda values: 1.02 * values), "split 7.2", "a real of AP 2"),
    (spoiled("data", lambda values: values * np.nan), "split 7.2", "not nan"),
    (spoiled("data", lambda values: values[1:]), "split 7.2", "must have 3888 bytes, not 3880"),
    (spoiled("training", lambda taps: np.roll(taps, 3)), "the taps of", "a real of the taps"),
    (misread("carry", "format", bits_per_tap=lambda bits: 6), "quantised taps", "a quantised I"),
    (misread("carry", "windows", energy=np.ones_like), "quantised taps", "a quantised I"),
    (misread("carry", "format", processing=instead(l_mmse="lp-mmse")), "local", "'l-mmse'"),
    (misread("carry", "format", processing=instead(lp_mmse="l-mmse")), "local", "'lp-mmse'"),
    (misread("carry", "channels", gain=lambda gain: gain + 1), "local", "UE 5 at AP 3"),
    (spoiled("data", with_flipped_bits(2, 0x40), "u1"), "the uniform", "the RMS of AP 2"),
    (spoiled("training", with_flipped_bits(4, 0x80), "u1"), "the uniform", "an integer of AP 2"),
    (spoiled("data", with_flipped_bits(2, 0x80), "u1"), "block floating", "the unit of AP 2"),
    (spoiled("training", with_flipped_bits(4, 0x01), "u1"), "block floating", "an exponent of AP 2"),
    (misread("carry", "format", bfp_rounding=instead(down="nearest")), "block floating", "a mantissa of AP 2"),
    (spoiled("data", lambda values: np.append(0 * values, values)), "an AP that is down", "bytes"),
    (misread("train", "timeline", observations=lambda rows: rows[:0]), "an AP listens", "two observations"),
    (data_from_before_the_training, "the samples come from", "a real of AP 2"),
    (spoiled("data", lambda values: values * np.sqrt(2)), "noise", "must be near 1"),
    (
        misread("train", "timeline", doppler_hz=np.zeros_like),
        "channels age",
        "-8 and 0 must have a correlation near 0.5",
    ),
    (misread("train", "timeline", training_symbols=lambda _: 0), "channels age", "near 0.50, not 1.00"),
]


@pytest.fixture(scope="module")
def ap_url() -> Iterator[str]:
    with our_host("ap") as url:
        yield url


def only_rule(start: str) -> str:
    (rule,) = (rule for rule in ap_data.RULES if rule.startswith(f"data: {start}"))
    return rule


@pytest.mark.parametrize(("fault", "start", "said"), WRONG_APS, ids=[start for _, start, _ in WRONG_APS])
def test_an_ap_with_wrong_data_fails(
    ap_url: str, monkeypatch: pytest.MonkeyPatch, fault: Fault, start: str, said: str
) -> None:
    rule = only_rule(start)
    monkeypatch.setattr("cfemu.testing.check.ap.RULES", {})
    monkeypatch.setattr(ap_data, "RULES", {rule: ap_data.RULES[rule]})
    fault(monkeypatch)
    assert said in differences("ap", ap_url)[rule]


def test_every_rule_has_a_host_that_breaks_it() -> None:
    assert {only_rule(start) for _, start, _ in WRONG_APS} == ap_data.RULES.keys()
    assert {f"data: {rule}" for _, _, rule, _ in WRONG_UES} == ue_data.RULES.keys()


def test_an_ap_with_other_draws_passes(ap_url: str, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr("cfemu.testing.check.ap.RULES", {})
    other_generator(monkeypatch, 12345)
    assert [(finding.rule, finding.difference) for finding in check("ap", ap_url, TOKEN)] == [
        (rule, None) for rule in ap_data.RULES
    ]


def test_an_ap_without_the_part_passes(ap_url: str, monkeypatch: pytest.MonkeyPatch) -> None:
    async def unknown(*_: object) -> None:
        raise NotFoundError("no such route")

    monkeypatch.setattr(ApHost, "carry", unknown)
    *findings, data, downlink = check("ap", ap_url, TOKEN)
    assert {(finding.absent, finding.difference) for finding in findings} == {(False, None)}
    assert [(part.absent, part.difference) for part in (data, downlink)] == [(True, None)] * 2
