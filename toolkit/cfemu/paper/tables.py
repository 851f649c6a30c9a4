"""A reproduction as tidy tables."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from cfemu.paper.cases import ASSOCIATION_CASES, CI, RADIO_CASES, Case
from cfemu.paper.reproduction import Reproduction

Rows = Iterator[dict[str, Any]]

_ASSOCIATION_METRICS = (
    "connectivity_avg",
    "connectivity_p5",
    "jain",
    "control_bits_per_link",
    "control_bits_per_ue",
    "operations",
)


def tables(done: Reproduction) -> dict[str, pd.DataFrame]:
    """The tables of a reproduction, by the name of their file."""
    rows = {
        "association": _points(done, ASSOCIATION_CASES, done.drops, _ASSOCIATION_METRICS),
        "mse": _points(done, RADIO_CASES, done.radio_drops, ("mse", "mse_theory")),
        "numbers": _numbers(done),
        "claims": _claims(done),
    }
    return {name: pd.DataFrame(each) for name, each in rows.items()}


def _place(case: Case) -> dict[str, Any]:
    scheme = "ci" if case.beta is CI else "aps"
    place = {"scheme": scheme, "beta": case.beta, "ues": case.ues, "aps": case.aps, "cyclic_prefix": case.prefix}
    return place if case.snr_db is None else place | {"power": case.power, "snr_db": case.snr_db}


def _points(done: Reproduction, cases: Sequence[Case], drops: int, metrics: Sequence[str]) -> Rows:
    for preset, results in done.results.items():
        for case in cases:
            row = {"preset": preset, **_place(case), "drops": drops}
            for metric in metrics:
                estimate = results(metric, case)
                row |= {metric: estimate.value, f"{metric}_ci95": estimate.ci95}
            yield row


def _numbers(done: Reproduction) -> Rows:
    for preset, groups in done.comparisons.items():
        for one in (one for group in groups.values() for one in group):
            yield {
                "preset": preset,
                "quantity": one.quantity,
                **_place(one.case),
                "published": one.published,
                "ours": one.ours.value,
                "ours_ci95": one.ours.ci95,
                "deviation_percent": 100 * one.deviation,
                "tolerance_percent": 100 * one.tolerance,
                "met": one.met,
            }


def _claims(done: Reproduction) -> Rows:
    for preset, findings in done.findings.items():
        for finding, condition in ((each, one) for each in findings for one in each.conditions):
            yield {
                "preset": preset,
                "topic": finding.topic,
                "claim": finding.claim,
                "claim_verdict": finding.verdict,
                "condition": condition.where,
                "value": condition.estimate.value,
                "value_ci95": condition.estimate.ci95,
                "above": condition.low,
                "below": condition.high,
                "verdict": condition.verdict,
            }
