"""The trends that the paper's text claims, each as conditions on our results."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise, product

from cfemu.paper.cases import (
    AP_COUNTS,
    APS,
    BETAS,
    CI,
    PREFIXES,
    RADIO_CASES,
    SUBCARRIERS,
    UE_COUNTS,
    Case,
    Results,
    radio_case,
)
from cfemu.paper.estimates import Estimate
from cfemu.paper.verdicts import NEARLY, Condition, JudgedClaim, exceeds, falls, near, rises

Conditions = Iterator[Condition]
Check = Callable[[Results], Conditions]

_MSE, _UES, _APS, _COST = "MSE", "Against K", "Against L", "Signalling and complexity"
_TABLE_UES = (50, 75, 100)
_CLOSED_FORM_TOLERANCE = 0.02
_CLAIMS: list[tuple[str, str, Check]] = []


def judge(results: Results) -> list[JudgedClaim]:
    return [JudgedClaim(topic, claim, list(check(results))) for topic, claim, check in _CLAIMS]


def _claim(topic: str, claim: str) -> Callable[[Check], None]:
    return lambda check: _CLAIMS.append((topic, claim, check))


def _along(results: Results, metric: str, case: Case, field: str, values: Iterable[int]) -> dict[int, Estimate]:
    return {value: results(metric, case._replace(**{field: value})) for value in values}  # type: ignore[arg-type]


def _mse_by_prefix(results: Results, beta: int | None, power: str) -> Conditions:
    case = radio_case(beta, 16, power)
    # A flat curve must fail, and not stay undecided for ever, so the rise has to be a clear one.
    return rises(f"{case.scheme}, {power}", "N_cp", _along(results, "mse", case, "prefix", PREFIXES), NEARLY)


def _mse_pairs(results: Results, power: str) -> Iterator[tuple[str, Estimate, Estimate]]:
    for prefix in PREFIXES:
        benchmark, ours = (results("mse", radio_case(beta, prefix, power)) for beta in (CI, APS))
        yield f"CI against APS, N_cp = {prefix}", benchmark, ours


@_claim(_MSE, "Noise alone causes the error: the MSE is within 2 % of its closed form.")
def _(results: Results) -> Conditions:
    for case in RADIO_CASES:
        where = f"{case.scheme}, {case.power}, N_cp = {case.prefix}, {case.snr_db} dB"
        yield near(where, results("mse", case), results("mse_theory", case), _CLOSED_FORM_TOLERANCE)


@_claim(_MSE, "The MSE grows with N_cp: APS, and CI at equal total power.")
def _(results: Results) -> Conditions:
    for beta, power in ((APS, "per-subcarrier"), (APS, "total"), (CI, "total")):
        yield from _mse_by_prefix(results, beta, power)


@_claim(_MSE, "The MSE grows with N_cp: CI at equal power per subcarrier.")
def _(results: Results) -> Conditions:
    return _mse_by_prefix(results, CI, "per-subcarrier")


@_claim(_MSE, "At equal power per subcarrier, CI has the larger MSE.")
def _(results: Results) -> Conditions:
    return (exceeds(*pair) for pair in _mse_pairs(results, "per-subcarrier"))


@_claim(_MSE, "At equal total power both have the same MSE, averaged over the served links.")
def _(results: Results) -> Conditions:
    return (near(*pair) for pair in _mse_pairs(results, "total"))


@_claim(_MSE, "At equal total power both have the same MSE, if all links have the same G.")
def _(results: Results) -> Conditions:
    return (near(*pair) for pair in _mse_pairs(results, "total, equal G"))


@_claim(_UES, "An AP serves at least 2N/N_cp UEs on average.")
def _(results: Results) -> Conditions:
    for ues, prefix in product(UE_COUNTS, PREFIXES):
        case = Case(APS, ues, prefix=prefix)
        share = results("links", case) * (prefix / (2 * SUBCARRIERS * case.aps)) - 1
        yield Condition(f"against the bound, K = {ues}, N_cp = {prefix}", share, low=0, relative=True)


@_claim(_UES, "APS serves more than twice as many as CI, at K = 100.")
def _(results: Results) -> Conditions:
    return (Condition(f"ratio, N_cp = {prefix}", results.gain(100, 75, prefix), low=2) for prefix in PREFIXES)


@_claim(_UES, "APS serves more than twice as many as CI, at any K.")
def _(results: Results) -> Conditions:
    for ues, prefix in product(UE_COUNTS, PREFIXES):
        yield Condition(f"ratio, K = {ues}, N_cp = {prefix}", results.gain(ues, 75, prefix), low=2)


@_claim(_UES, "The APS/CI ratio grows with N_cp and with K.")
def _(results: Results) -> Conditions:
    for ues in UE_COUNTS:
        yield from rises(f"K = {ues}", "N_cp", {prefix: results.gain(ues, 75, prefix) for prefix in PREFIXES})
    for prefix in PREFIXES:
        yield from rises(f"N_cp = {prefix}", "K", {ues: results.gain(ues, 75, prefix) for ues in UE_COUNTS})


@_claim(_UES, "The chosen links have fewer than N_cp/2 taps on average, by a gap that grows with N_cp.")
def _(results: Results) -> Conditions:
    gaps = {}
    for prefix in PREFIXES:
        # At 0 dB the closed form of APS is the mean G over N.
        taps = results("mse_theory", radio_case(APS, prefix, "per-subcarrier", snr_db=0)) * SUBCARRIERS
        gaps[prefix] = (taps - prefix / 2) * -1
        yield Condition(f"gap in taps, N_cp = {prefix}", gaps[prefix], low=0)
    for start, end in pairwise(PREFIXES):
        yield Condition(f"growth of the gap, N_cp from {start} to {end}", gaps[end] - gaps[start], low=0)


@_claim(_UES, "Average connectivity falls as β grows.")
def _(results: Results) -> Conditions:
    for ues in UE_COUNTS:
        yield from falls(f"K = {ues}", "β", _along(results, "connectivity_avg", Case(APS, ues), "beta", BETAS))


@_claim(_UES, "The 5th percentile is substantially higher with β > 0 than with β = 0.")
def _(results: Results) -> Conditions:
    for ues, beta in product(UE_COUNTS, BETAS[1:]):
        fair, unfair = (results("connectivity_p5", Case(b, ues)) for b in (beta, 0))
        # As a difference, since the percentile at β = 0 can be 0.
        yield Condition(f"APs beyond a 5 % gain, K = {ues}, β = {beta}", fair - unfair * (1 + NEARLY), low=0)


@_claim(_UES, "With β > 0, APS beats CI in the 5th percentile and in Jain's index.")
def _(results: Results) -> Conditions:
    for ues, beta, metric in product(UE_COUNTS, BETAS[1:], ("connectivity_p5", "jain")):
        lead = results(metric, Case(beta, ues)) - results(metric, Case(CI, ues))
        yield Condition(f"lead in {metric}, K = {ues}, β = {beta}", lead, low=0)


@_claim(_UES, "Jain's index falls with K, for CI and for β = 0.")
def _(results: Results) -> Conditions:
    for case in (Case(CI), Case(0)):
        yield from falls(case.scheme, "K", _along(results, "jain", case, "ues", UE_COUNTS))


@_claim(_UES, "Jain's index grows with β.")
def _(results: Results) -> Conditions:
    for ues in UE_COUNTS:
        yield from rises(f"K = {ues}", "β", _along(results, "jain", Case(APS, ues), "beta", BETAS))


@_claim(_UES, "For β ≥ 10, Jain's index is nearly constant up to 300 UEs.")
def _(results: Results) -> Conditions:
    for beta, ues in product((10, 15), UE_COUNTS[1:]):
        first = results("jain", Case(beta, UE_COUNTS[0]))
        yield near(f"β = {beta}, K = {ues} against {UE_COUNTS[0]}", results("jain", Case(beta, ues)), first)


@_claim(_APS, "Average connectivity is linear in L, for both schemes.")
def _(results: Results) -> Conditions:
    first, *inner, last = AP_COUNTS
    for beta, prefix, aps in product((APS, CI), PREFIXES, inner):
        case, share = Case(beta, prefix=prefix), (aps - first) / (last - first)
        curve = _along(results, "connectivity_avg", case, "aps", AP_COUNTS)
        chord = curve[first] * (1 - share) + curve[last] * share
        yield near(f"{case.scheme}, N_cp = {prefix}, L = {aps} against the chord", curve[aps], chord)


@_claim(_APS, "The APS/CI ratio is nearly constant in L.")
def _(results: Results) -> Conditions:
    for prefix, aps in product(PREFIXES, (aps for aps in AP_COUNTS if aps != 60)):
        ratios = results.gain(75, aps, prefix), results.gain(75, 60, prefix)
        yield near(f"N_cp = {prefix}, L = {aps} against 60", *ratios)


@_claim(_APS, "With many APs, the average connectivities of all β almost coincide.")
def _(results: Results) -> Conditions:
    curve = _along(results, "connectivity_avg", Case(APS, aps=AP_COUNTS[-1]), "beta", BETAS)
    return (near(f"L = {AP_COUNTS[-1]}, β = {beta} against 0", curve[beta], curve[0]) for beta in BETAS[1:])


@_claim(_APS, "The share of connectivity that β costs shrinks as L grows.")
def _(results: Results) -> Conditions:
    first, last = AP_COUNTS[0], AP_COUNTS[-1]
    for beta in BETAS[1:]:
        fair, unfair = (_along(results, "connectivity_avg", Case(b), "aps", (first, last)) for b in (beta, 0))
        growth = fair[first] / unfair[first] - fair[last] / unfair[last]
        yield Condition(f"change of that share, β = {beta}, L from {first} to {last}", growth, high=0, relative=True)


@_claim(_APS, "The 5th percentile is clearly higher at β = 5 than at β = 0.")
def _(results: Results) -> Conditions:
    for aps in AP_COUNTS:
        curve = _along(results, "connectivity_p5", Case(APS, aps=aps), "beta", BETAS)
        yield Condition(f"APs beyond a 5 % gain, L = {aps}", curve[5] - curve[0] * (1 + NEARLY), low=0)


@_claim(_APS, "The 5th percentiles at β = 10 and β = 15 almost coincide.")
def _(results: Results) -> Conditions:
    for aps in AP_COUNTS:
        curve = _along(results, "connectivity_p5", Case(APS, aps=aps), "beta", BETAS)
        yield near(f"L = {aps}, β = 15 against 10", curve[15], curve[10])


@_claim(_APS, "Jain's index grows with β, by ever smaller steps.")
def _(results: Results) -> Conditions:
    for aps in AP_COUNTS:
        curve = _along(results, "jain", Case(APS, aps=aps), "beta", BETAS)
        yield from rises(f"L = {aps}", "β", curve)
        for low, middle, high in zip(BETAS, BETAS[1:], BETAS[2:], strict=False):
            change = (curve[high] - curve[middle]) - (curve[middle] - curve[low])
            yield Condition(f"change of the step at β = {middle}, L = {aps}", change, high=0)


@_claim(_APS, "Jain's index of APS grows with L.")
def _(results: Results) -> Conditions:
    for beta in BETAS:
        yield from rises(f"β = {beta}", "L", _along(results, "jain", Case(beta), "aps", AP_COUNTS))


@_claim(_APS, "In Jain's index CI stays below APS at every L, by a gap that narrows.")
def _(results: Results) -> Conditions:
    first, last = AP_COUNTS[0], AP_COUNTS[-1]
    for beta in BETAS:
        gaps = {aps: results("jain", Case(beta, aps=aps)) - results("jain", Case(CI, aps=aps)) for aps in AP_COUNTS}
        yield from (Condition(f"gap, β = {beta}, L = {aps}", gap, low=0) for aps, gap in gaps.items())
        yield Condition(f"change of the gap, β = {beta}, L from {first} to {last}", gaps[last] - gaps[first], high=0)


@_claim(_COST, "Control bits per UE fall with K, with the pilot ratio and with β.")
def _(results: Results) -> Conditions:
    metric, schemes = "control_bits_per_ue", (CI, 0, 10)
    for case in (Case(beta, prefix=prefix) for beta, prefix in product(schemes, PREFIXES)):
        yield from falls(f"{case.scheme}, N_cp = {case.prefix}", "K", _along(results, metric, case, "ues", _TABLE_UES))
    for case in (Case(beta, ues) for beta, ues in product(schemes, _TABLE_UES)):
        yield from falls(f"{case.scheme}, K = {case.ues}", "N_cp", _along(results, metric, case, "prefix", PREFIXES))
    for case in (Case(0, ues, prefix=prefix) for ues, prefix in product(_TABLE_UES, PREFIXES)):
        yield from falls(f"K = {case.ues}, N_cp = {case.prefix}", "β", _along(results, metric, case, "beta", (0, 10)))


@_claim(_COST, "APS needs more than ten times the operations of CI.")
def _(results: Results) -> Conditions:
    for ues in _TABLE_UES:
        ratio = results("operations", Case(0, ues)) / results("operations", Case(CI, ues))
        yield Condition(f"ratio, K = {ues}", ratio, low=10)


@_claim(_COST, "The operations of APS per UE do not depend on K.")
def _(results: Results) -> Conditions:
    first, *others = UE_COUNTS
    per_ue = {ues: results("operations", Case(0, ues)) * (1 / ues) for ues in UE_COUNTS}
    return (near(f"K = {ues} against {first}", per_ue[ues], per_ue[first]) for ues in others)
