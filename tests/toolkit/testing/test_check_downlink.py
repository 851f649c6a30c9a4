"""`cfemu check` on the optional part for the downlink: each of its rules fails a host that breaks it."""

from dataclasses import replace

import numpy as np
import pytest

from cfemu.testing.check import check
from cfemu.testing.check.downlink import ap as ap_downlink
from cfemu.testing.check.downlink import ue as ue_downlink
from cfemu_ap import downlink_plane
from cfemu_ap.host import ApHost
from cfemu_ap.node.processing import Processing
from cfemu_shared.chain.quantisers import distortion
from cfemu_shared.errors import ConflictError, NotFoundError
from cfemu_shared.phy.payload import UniformQuantised
from cfemu_shared.protocol.downlink import ApPowers, Radiated
from tests.api.threads import TOKEN
from tests.faults.programs import called
from tests.toolkit.testing.hosts import differences, example_ue, leave_out_power_rules, our_host
from tests.toolkit.testing.test_check_data import around, instead, misread, other_generator

pytestmark = pytest.mark.slow

AP_RULES = ap_downlink.RULES | ap_downlink.RULES_WITH_POWERS
ENTER = "self.enter(step)\n        size"

WRONG_UES = [
    (ENTER, "size", "wrong requests", "samples of an earlier round must get 409"),
    ('not set(step["ue"]) <= set(self.ues)', "False", "wrong requests", "a UE of another host must get 422"),
    ("listens, :, prefix:]", "listens, :, :size]", "the soft symbols", "of UE 10 (symbols, N), the value at [0, 0]"),
    ('prefix:], norm="ortho")', "prefix:])", "the soft symbols", "the value at [0, 0] must be"),
    ("soft.tobytes()", "soft.astype(complex).tobytes()", "the soft symbols", "1944 bytes, as complex64 (3, 3, 27)"),
    ("urlsafe_b64decode", "b64decode", "the soft symbols", "must succeed, but got 422"),
    ("list(self.granted())", "[ue for _, ue in self.heard]", "a UE listens", "must be [10, 13], not [10, 11, 13]"),
    ("named[listens].tolist()", "sorted(self.granted())", "only the UEs", "must be [11, 13], not [10, 11, 13]"),
    (ENTER, "size", "nobody listens", "must be [], not [10, 11, 13]"),
]


def only_rule(rules, start):
    (rule,) = (rule for rule in rules if rule.startswith(f"downlink: {start}"))
    return rule


@pytest.mark.parametrize(("right", "wrong", "start", "said"), WRONG_UES, ids=[fault[2] for fault in WRONG_UES])
def test_a_ue_with_a_wrong_downlink_fails_only_there(tmp_path, right, wrong, start, said):
    with example_ue(tmp_path, right, wrong) as url:
        found = differences("ue", url)
    assert said in found[only_rule(ue_downlink.RULES, start)]
    assert found.keys() <= ue_downlink.RULES.keys()


def test_a_ue_may_answer_in_the_standard_alphabet(tmp_path):
    with example_ue(tmp_path, "urlsafe_b64encode", "b64encode") as url:
        assert differences("ue", url) == {}


def test_a_ue_without_the_part_passes_and_is_told_so(tmp_path):
    with example_ue(tmp_path, 'call == ("POST", "/downlink")', "False") as url:
        status, out, err = called("check", "ue", url, token=TOKEN)
    assert (status, err) == (0, "")
    assert out.splitlines()[-2:] == [
        "--    the optional part for the downlink is absent, so runs that need it leave this host out",
        "The UE host keeps all 24 rules.",
    ]


def answering(**changes):
    """The host's answer has something else in these fields."""

    async def wrapper(call, phase):
        answer = await call(phase)
        return answer.model_copy(update={name: change(getattr(answer, name)) for name, change in changes.items()})

    return around("transmit", wrapper)


def with_sums(change):
    return answering(sums=lambda sums: change(np.frombuffer(sums, "<c16")).tobytes())


async def never_in_conflict(call, phase):
    try:
        return await call(phase)
    except ConflictError:
        return Radiated.nothing()


async def with_new_fading(call, phase):
    with pytest.MonkeyPatch.context() as patch:
        other_generator(patch, 1)
        return await call(phase)


def without_bussgang(patch):
    decode = UniformQuantised.decode

    def biased(payload, rows):
        decoded = decode(payload, rows)
        return decoded._replace(samples=(1 - distortion(payload.bits)) * decoded.samples)

    patch.setattr(UniformQuantised, "decode", biased)


def moved_up(symbols):
    """Each AP's packets take the first symbols, whichever are missing."""
    return np.array([0, 1, 0, 1]) if len(symbols) == 4 else symbols


def precoding_for_the_ues_powers(patch):
    processor, shares = Processing.processor, np.array([0.25, 1e-7, 1, 1, 0.5, 0.3])
    patch.setattr(Processing, "processor", lambda own, windows, served: processor(own, windows, served, shares))


def frozen_during_the_data(patch):
    burst = downlink_plane.DownlinkBurst

    def frozen(air, *arguments, **options):
        radio = air.radio.model_copy(update={"subcarrier_spacing_hz": 1e9})
        return burst(replace(air, radio=radio), *arguments, **options)

    patch.setattr(downlink_plane, "DownlinkBurst", frozen)


def with_shares(rule):
    return lambda patch: patch.setattr(downlink_plane, "link_shares", rule)


def as_signalled(scales, held):
    signalled = held.look_up(scales, held.downlink, missing=-1)
    return np.where(signalled < 0, scales.share, signalled)


WRONG_APS = [
    (around("transmit", never_in_conflict), "wrong requests", "after data of the uplink alone must get 409"),
    (misread("carry", "format", direction=instead(downlink="both")), "`direction`", "data part must have 0 bytes"),
    (misread("carry", "format", direction=instead(both="downlink")), "`direction`", "data part must have 3888 bytes"),
    (around("transmit", with_new_fading), "samples and", "in `sums` of UE 0, the value at"),
    (with_sums(np.conj), "samples and", "in `sums` of UE 0"),
    (with_sums(lambda sums: 1.02 * sums), "samples and", "in `sums` of UE 0"),
    (with_sums(lambda sums: sums + 0.1), "samples and", "in `sums` of UE 2, the value at [0] must be 0+0j"),
    (with_sums(lambda sums: sums.astype("<c8")), "samples and", "must hold 10080 bytes, as complex128 (6, 105)"),
    (answering(sums=lambda _: b""), "samples and", "not 0+0j"),
    (answering(powers=lambda rows: ApPowers(ap=rows.ap, power=rows.power / 3)), "samples and", "`power` of AP 2"),
    (without_bussgang, "quantised", "'uniform', 'bits': 3}, in `iq` of AP 2"),
    (misread("transmit", "transmitters", gain=np.sqrt), "an AP has its gain", "in `iq` of AP 2"),
    (misread("transmit", "transmitters", phase_rad=np.negative), "an AP has its gain", "in `sums` of UE 0"),
    (misread("transmit", "arrived", symbol=moved_up), "an AP is silent", "[(2, 1), (3, 0)]"),
    (answering(powers=lambda _: ApPowers(ap=[2, 3], power=[0.0, 0.0]), iq=lambda _: b""), "an AP is silent", "`power`"),
    (misread("transmit", "scales", own_weight=np.zeros_like), "local precoding", "'mr'}, in `iq` of AP 2"),
    (with_shares(lambda scales, _: scales.share / scales.share.sum()), "local precoding", "in `iq` of AP 2"),
    (around("transmit", lambda call, phase: call(phase.model_copy(update={"combs": 1}))), "local precoding", "`iq`"),
    (misread("carry", "format", processing=instead(l_mmse="lp-mmse")), "local precoding", "'l-mmse'"),
    (misread("transmit", "receivers", ue=lambda _: np.array([0, 1, 1, 4])), "an AP uses the bits", "`iq` of AP 2"),
    (around("transmit", lambda call, phase: call(phase.model_copy(update={"age_ms": 0}))), "channels age", "near 0.50"),
    (frozen_during_the_data, "channels age", "of symbol 12 must have a correlation near -0.40"),
    (with_shares(lambda scales, _: scales.share), "local precoders have", "in `iq` of AP 2"),
    (with_shares(as_signalled), "local precoders have", "in `iq` of AP 3"),
    (precoding_for_the_ues_powers, "local precoders have", "'lp-mmse'}, in `iq` of AP 2"),
]


@pytest.fixture(scope="module")
def ap_url():
    with our_host("ap") as url:
        yield url


@pytest.fixture
def without_other_rules(monkeypatch):
    leave_out_power_rules(monkeypatch)
    for rules in ("ap.RULES", "data.ap.RULES"):
        monkeypatch.setattr(f"cfemu.testing.check.{rules}", {})


@pytest.mark.parametrize(("fault", "start", "said"), WRONG_APS, ids=[start for _, start, _ in WRONG_APS])
@pytest.mark.usefixtures("without_other_rules")
def test_an_ap_with_a_wrong_downlink_fails(ap_url, monkeypatch, fault, start, said):
    rule = only_rule(AP_RULES, start)
    monkeypatch.setattr(ap_downlink, "RULES", {rule: AP_RULES[rule]})
    monkeypatch.setattr(ap_downlink, "RULES_WITH_POWERS", {})
    fault(monkeypatch)
    assert said in differences("ap", ap_url)[rule]


def test_every_rule_has_a_host_that_breaks_it():
    for rules, faults in ((AP_RULES, WRONG_APS), (ue_downlink.RULES, WRONG_UES)):
        assert {only_rule(rules, start) for *_, start, _ in faults} == rules.keys()


@pytest.mark.usefixtures("without_other_rules")
def test_an_ap_with_other_draws_and_no_iq_passes(ap_url, monkeypatch):
    other_generator(monkeypatch, 12345)
    answering(iq=lambda _: b"")(monkeypatch)
    findings = check("ap", ap_url, TOKEN)
    assert [(finding.rule, finding.difference) for finding in findings] == [(rule, None) for rule in AP_RULES]


@pytest.mark.usefixtures("without_other_rules")
def test_an_ap_without_the_part_passes_and_is_told_so(ap_url, monkeypatch):
    async def unknown(*_):
        raise NotFoundError("no such route")

    monkeypatch.setattr(ApHost, "transmit", unknown)
    (finding,) = check("ap", ap_url, TOKEN)
    assert (finding.rule, finding.absent, finding.difference) == ("the optional part for the downlink", True, None)
