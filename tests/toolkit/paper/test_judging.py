import numpy as np
import pytest
from scipy import stats

from cfemu.paper.cases import ASSOCIATION_CASES, RADIO_CASES, Results
from cfemu.paper.claims import judge
from cfemu.paper.estimates import Estimate
from cfemu.paper.verdicts import Condition, JudgedClaim, near

METRICS = ("links", "connectivity_avg", "connectivity_p5", "jain", "control_bits_per_ue", "operations")


def test_a_difference_has_the_interval_of_the_paired_test():
    common, noise = np.random.default_rng(1).normal(size=(2, 30))
    one, other = 10 * common + noise, 10 * common
    difference = Estimate.of(one) - Estimate.of(other)
    assert difference.value + difference.ci95 == pytest.approx(stats.ttest_rel(one, other).confidence_interval().high)


def test_the_interval_of_a_ratio_covers_95_percent():
    generator, trials, covered = np.random.default_rng(2), 2000, 0
    for _ in range(trials):
        common, first, second = generator.normal(size=(3, 40))
        ratio = Estimate.of(30 + 3 * common + first) / Estimate.of(10 + common + 0.3 * second)
        covered += abs(ratio.value - 3) < ratio.ci95
    assert stats.binomtest(covered, trials, 0.95).pvalue > 0.01


@pytest.mark.parametrize(
    ("samples", "verdict"),
    [([2, 2.1, 2.2], "holds"), ([0, 0.1, 0.2], "fails"), ([0, 1.5, 3], "undecided"), ([5], "undecided")],
)
def test_a_condition_is_decided_only_by_its_whole_interval(samples, verdict):
    assert Condition("", Estimate.of(np.array(samples, dtype=float)), low=1).verdict == verdict


def test_one_failed_condition_fails_the_claim():
    one = Estimate.of(np.ones(3))
    finding = JudgedClaim("", "", [near("same", one, one), near("apart", one * 0.9, one)])
    assert (finding.verdict, str(finding.worst)) == ("fails", "apart: -10 ± 0 % (needs within ±5 %)")


def test_every_claim_can_fail():
    generator, failed = np.random.default_rng(3), set()
    for _ in range(8):
        samples = {
            case: {name: np.full(2, generator.uniform(0.1, 1)) for name in (*METRICS, "mse", "mse_theory")}
            for case in ASSOCIATION_CASES + RADIO_CASES
        }
        findings = judge(Results(samples))
        failed |= {finding.claim for finding in findings if finding.verdict == "fails"}
    assert failed == {finding.claim for finding in findings}
