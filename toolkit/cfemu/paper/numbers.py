"""Each published number beside ours."""

from collections.abc import Iterator
from dataclasses import dataclass

from cfemu.paper import published
from cfemu.paper.cases import APS, FITTING_UES, PREFIXES, Case, Results
from cfemu.paper.estimates import Estimate

TABLE_TOLERANCE = 0.03
RATIO_TOLERANCE = 0.04


@dataclass(frozen=True)
class Comparison:
    """A published number beside ours. `quantity` groups the numbers, and `case` says where this one was taken."""

    quantity: str
    case: Case
    published: float
    ours: Estimate
    tolerance: float

    @property
    def deviation(self) -> float:
        return self.ours.value / self.published - 1

    @property
    def met(self) -> bool:
        return abs(self.deviation) <= self.tolerance


def compare(results: Results) -> dict[str, list[Comparison]]:
    """Each published number beside ours, grouped by quantity."""
    groups: dict[str, list[Comparison]] = {}
    for comparison in (*_table(results), *_ratios(results)):
        groups.setdefault(comparison.quantity, []).append(comparison)
    return groups


def _table(results: Results) -> Iterator[Comparison]:
    for (ues, beta), (per_link, per_ue, operations) in published.TABLE.items():
        for quantity, metric, values in (
            ("Control bits per link", "control_bits_per_link", per_link),
            ("Control bits per UE", "control_bits_per_ue", per_ue),
        ):
            for prefix, value in zip(PREFIXES, values, strict=True):
                case = Case(beta, ues, prefix=prefix)
                yield Comparison(quantity, case, value, results(metric, case), TABLE_TOLERANCE)
        case = Case(beta, ues)
        ours = results("operations", case)
        yield Comparison("Operations", case, operations, ours, TABLE_TOLERANCE)
        if beta == 0:
            yield Comparison("Operations per UE", case, published.OPERATIONS_PER_UE, ours * (1 / ues), TABLE_TOLERANCE)


def _ratios(results: Results) -> Iterator[Comparison]:
    stated = [(f"APS/CI connectivity, L = {aps}", ues, aps, row) for (ues, aps), row in published.RATIOS.items()]
    refitted = (f"The ratios for L = 60, tried at K = {FITTING_UES}", FITTING_UES, 60, published.RATIOS[75, 60])
    for quantity, ues, aps, row in (*stated, refitted):
        for prefix, value in zip(PREFIXES, row, strict=True):
            case = Case(APS, ues, aps, prefix)
            yield Comparison(quantity, case, value, results.gain(ues, aps, prefix), RATIO_TOLERANCE)
