"""`cfemu check` on the optional part for powers: each of its rules fails a host that breaks it."""

from pathlib import Path

import pytest

from cfemu.testing.check import ap, check
from cfemu.testing.check.power import ap as ap_power
from cfemu.testing.check.power import ue as ue_power
from cfemu_shared.chain.combiners import Combining
from cfemu_shared.phy.local import LocalProcessor
from tests.api.threads import TOKEN
from tests.faults.programs import called
from tests.toolkit.testing.hosts import (
    differences,
    edited_ap,
    example_ue,
    leave_out_downlink_rules,
    leave_out_power_rules,
    our_host,
)
from tests.toolkit.testing.test_check_data import DATA_ROUTE, other_generator

pytestmark = pytest.mark.slow

UE_RULES = ue_power.RULES | ue_power.RULES_WITH_DATA
AP_RULES = ap_power.RULES | ap_power.RULES_WITH_DATA

NEWER = 'command["seq"] >= self.commands.get(ue, command)["seq"]'
SAME_AP = 'command["ap"] == self.commands.get(ue, command)["ap"]'
PILOTS = """        for held in offsets.values():
            frame.append(np.sum([pilot("""
SCALED_PILOTS = """        for (_, ue), held in offsets.items():
            frame.append(np.sum([self.share(ue) ** 0.5 * pilot("""
HEARD = "                self.heard[link] = row\n"
RESET = (
    f'{HEARD}            if row["offset"] < 0:\n                vars(self).get("commands", {{}}).pop(row["ue"], None)\n'
)

# The right source, the wrong one, the start of the rule, and what the check says.
WRONG_UES = [
    ('0 <= command["share"] <= 1', '0 <= command["share"]', "wrong commands", "a share above 1 must get 422"),
    ('0 <= command["share"] <= 1', 'command["share"] <= 1', "wrong commands", "a share below 0 must get 422"),
    ("ue not in self.ues or ", "", "wrong commands", "another host must get 422"),
    ('in set(step["commands"]["ue"])', "in self.commands", "the answer has", "must not have (ap 0, ue 10,"),
    ('set(step["commands"]["ue"])', 'step["commands"]["ue"]', "the answer has", "must not have (ap 0, ue 11,"),
    (NEWER, "True", "the highest seq", "out of order, the table of powers lacks (ap 0, ue 10, seq 5,"),
    (NEWER, f"{NEWER} or not {SAME_AP}", "the highest seq", "must not have (ap 2, ue 10, seq 4,"),
    (NEWER, f"{NEWER} and {SAME_AP}", "the highest seq", "lacks (ap 0, ue 11, seq 6,"),
    ("self.commands.clear()", "pass", "a new drop", "in a new drop, the table of powers lacks (ap 1,"),
    ('self.obey(opening["powers"])', "pass", "a session resumes", "lacks (ap 2, ue 10, seq 3, share 0.3)"),
    (PILOTS, SCALED_PILOTS, "pilots keep", "sample 0 of UE 10 in slot 0 must be"),
    ("np.sqrt(share)", "share", "data are scaled", "sample 1 of UE 10 must be"),
    ("np.sqrt(share)", "np.sqrt(share or 1)", "data are scaled", "sample 0 of UE 11 must be"),
    (HEARD, RESET, "data are scaled", "'round': 2"),
]

BELIEFS = "PowerBeliefs(phase.powers, self.powers)"
TAKE_LATE = "lane.send(signaller.take(arrivals[~in_time], allocations.links, allocations.powers))"
KEPT_POWERS = "self.powers = vars(self).get('powers') or PowerSignaller("
SCALED_AGAIN = (
    "sent = (await self._ues.data(request)).without_ues(ues_down)\n"
    "        if plane.powers:\n"
    "            sent.samples.setflags(write=True)\n"
    "            sent.samples[0] *= np.sqrt(plane.powers.uplink[0])"
)
CALL = "grants = await self._ues.deliver(allocations.round, signalled.delivered)"
CALL_ALL = (
    f"{CALL}\n"
    "        if allocations.powers and not signalled.commands:\n"
    "            await self._ues._command(self._opening.peers[0], allocations.round, signalled.commands)"
)

WRONG_APS = [
    ("not among(allocations.powers, allocations.links).all()", "False", "wrong ones", "without its link must get 422"),
    ("powers[powers.tells > 0]", "powers", "the link that tells", "`tally` must be"),
    ("self._layout.power_command(new.bits)", "new.bits", "the link that tells", "`tally` must be"),
    ("power_command(new.bits)", "power_command(0 * new.bits + 6)", "the link that tells", "in round 2, `tally`"),
    ("share=new.uplink", "share=new.uplink**0.5", "the link that tells", "what the UEs have been told"),
    ("not (len(powers) or len(self.allocated))", "not len(powers)", "the APs hold", "round 3, `powers` must not have"),
    ("powers=signalled.powers or None", "powers=signalled.powers[::-1]", "the APs hold", "`powers` must be sorted"),
    (CALL, CALL_ALL, "the APs hold", "must succeed, but got 424"),
    ("self._only_changes & (self.told", "False & (self.told", "delta", "in round 2, `tally`"),
    ("self._only_changes & (self.told", "True & (self.told", "the link that tells", "in round 2, `tally`"),
    (
        "self.told.without_aps(arrivals.ap), still_told, commands",
        "self.told[~commands.has(self.told)], commands",
        "delta",
        "in round 4, `tally`",
    ),
    ("index_in(commands.ap, arrivals.ap)]", "index_in(commands.ap, arrivals.ap)] - 1", "commands queue", "in round 1,"),
    ("self.powers.note_unacknowledged(messages)", "pass", "an unacknowledged", "in round 2, `tally`"),
    (TAKE_LATE, f"{TAKE_LATE}; powers = signaller.powers.allocated", "an allocation after", "round 2, `powers` lacks"),
    ("ue_powers=ue_powers", "ue_powers=signalled.commands", "`ue_powers`", "`ue_powers` lacks (ap 0, ue 0, seq 2,"),
    ("self.powers = PowerSignaller(", KEPT_POWERS, "a new drop", "in round 2, `powers` must not have"),
    ("powers_told=self._signaller.powers.told,", "", "a session resumes", "`powers_told` of the state lacks"),
    ("powers_under_way=self._signaller.powers.under_way,", "", "a session resumes", "/state must succeed"),
    ("state.powers.sorted(),", "state.powers[:0],", "a session resumes", "in round 2, `powers` lacks"),
    ("state.powers_told.sorted()", "state.powers_told[:0]", "a session resumes", "in round 3, `tally`"),
    ("= state.powers_under_way", "= state.powers_under_way[:0]", "a session resumes", "in round 2, what the UEs"),
    ("sent = (await self._ues.data(request)).without_ues(ues_down)", SCALED_AGAIN, "the data are", "a real of AP 2"),
    (BELIEFS, "None", "local combiners", "'lp-mmse'"),
    (BELIEFS, "PowerBeliefs(np.ones(6), self.powers)", "local combiners", "'l-mmse'"),
    ("self.powers.at_ap(ap, served)", "self.powers.planned", "local combiners", "'lp-mmse'"),
]


@pytest.fixture(autouse=True)
def without_downlink_rules(monkeypatch: pytest.MonkeyPatch) -> None:
    leave_out_downlink_rules(monkeypatch)


def only_rule(rules: dict[str, object], start: str) -> str:
    (rule,) = (rule for rule in rules if rule.startswith(f"powers: {start}"))
    return rule


@pytest.mark.parametrize(("right", "wrong", "start", "said"), WRONG_UES, ids=[fault[2] for fault in WRONG_UES])
def test_a_ue_with_wrong_powers_fails_only_there(tmp_path: Path, right: str, wrong: str, start: str, said: str) -> None:
    with example_ue(tmp_path, right, wrong) as url:
        found = differences("ue", url)
    assert said in found[only_rule(UE_RULES, start)]
    assert found.keys() <= UE_RULES.keys()


@pytest.fixture
def without_other_rules(monkeypatch: pytest.MonkeyPatch) -> None:
    for rules in ("ap.RULES", "data.ap.RULES"):
        monkeypatch.setattr(f"cfemu.testing.check.{rules}", {})


@pytest.mark.parametrize(("right", "wrong", "start", "said"), WRONG_APS, ids=[fault[2] for fault in WRONG_APS])
@pytest.mark.usefixtures("without_other_rules")
def test_an_ap_with_wrong_powers_fails(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch, right: str, wrong: str, start: str, said: str
) -> None:
    rule = only_rule(AP_RULES, start)
    leave_out_power_rules(monkeypatch)
    monkeypatch.setattr(ap_power, "RULES", {rule: AP_RULES[rule]})
    with edited_ap(tmp_path, (right, wrong)) as url:
        assert said in differences("ap", url)[rule]


def with_errors_of_full_power(patch: pytest.MonkeyPatch) -> None:
    right = LocalProcessor.__init__

    def wrong(local, combining, estimator, served, senders, shares):
        right(local, combining, estimator, served, senders)
        covariance = local._covariance
        right(local, combining, estimator, served, senders, shares)
        local._covariance = covariance

    patch.setattr(LocalProcessor, "__init__", wrong)


@pytest.mark.parametrize(
    ("fault", "said"),
    [(lambda patch: patch.setattr(Combining, "heeds_powers", True), "'mr'"), (with_errors_of_full_power, "-mmse'")],
)
@pytest.mark.usefixtures("without_other_rules")
def test_an_ap_that_scales_the_wrong_terms_of_a_combiner_fails(monkeypatch, fault, said):
    monkeypatch.setattr(ap_power, "RULES", {})
    fault(monkeypatch)
    with our_host("ap") as url:
        found = differences("ap", url)
    assert list(found) == [rule := only_rule(AP_RULES, "local combiners")]
    assert said in found[rule]


@pytest.mark.usefixtures("without_other_rules")
def test_an_ap_with_other_draws_passes(monkeypatch: pytest.MonkeyPatch) -> None:
    other_generator(monkeypatch, 12345)
    with our_host("ap") as url:
        findings = check("ap", url, TOKEN)
    assert [(finding.rule, finding.difference) for finding in findings] == [(rule, None) for rule in AP_RULES]


def test_every_rule_has_a_host_that_breaks_it() -> None:
    for rules, faults in ((AP_RULES, WRONG_APS), (UE_RULES, WRONG_UES)):
        assert {only_rule(rules, start) for _, _, start, _ in faults} == rules.keys()


def test_a_ue_without_the_part_passes_and_is_told_so(tmp_path: Path) -> None:
    with example_ue(tmp_path, 'call == ("POST", "/powers")', "False") as url:
        status, out, err = called("check", "ue", url, token=TOKEN)
    assert (status, err) == (0, "")
    assert out.splitlines()[-2:] == [
        "--    the optional part for powers is absent, so runs that need it leave this host out",
        "The UE host keeps all 17 rules.",
    ]


def test_a_ue_without_data_gets_the_rules_that_need_none(tmp_path: Path) -> None:
    with example_ue(tmp_path, DATA_ROUTE, "False") as url:
        findings = check("ue", url, TOKEN)
    wanted = [
        (rule, None) for rule in ("the optional part for data", *ue_power.RULES, "the optional part for the downlink")
    ]
    assert [(finding.rule, finding.difference) for finding in findings[12:]] == wanted


def test_an_ap_without_the_part_passes(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr("cfemu.testing.check.data.ap.RULES", {})
    call = "await host.allocate(run, allocations)"
    with edited_ap(tmp_path, (call, call[:-1] + '.model_copy(update={"powers": None}))')) as url:
        *findings, last = check("ap", url, TOKEN)
    assert [(finding.rule, finding.difference) for finding in findings] == [(rule, None) for rule in ap.RULES]
    assert (last.rule, last.absent, last.difference) == ("the optional part for powers", True, None)


@pytest.mark.usefixtures("without_other_rules")
def test_an_ap_that_fails_on_powers_is_not_taken_for_one_without_the_part(tmp_path: Path) -> None:
    with edited_ap(tmp_path, ("self._require_known_ues(allocations.powers)", "raise InputError('oops')")) as url:
        assert "oops" in differences("ap", url)[only_rule(AP_RULES, "the link that tells")]
