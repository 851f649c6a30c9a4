"""The points that the paper's figures and table need, and the samples at each."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

from cfemu.paper import published
from cfemu.paper.estimates import Estimate
from cfemu.sweeps.study import Study, load_study
from cfemu_shared.arrays import Floats

PRESETS = ("paper", "paper-fitted")
PREFIXES = (8, 16, 32)
BETAS = (0, 5, 10, 15)
# A scheme is named by its β, and CI has none.
CI = None
APS = 5
SUBCARRIERS = 64

# The text names K = 50, 75, 100, 160 and 300, and L = 60 and 75. The rest of each axis is our choice.
UE_COUNTS = (50, 75, 100, 160, 230, 300)
AP_COUNTS = (20, 40, 60, 80, 100)
SNRS_DB = (0, 10, 20, 30)
# The ratios that the text quotes for 60 APs fit this K, and not the stated one.
FITTING_UES = 120

POWERS: dict[str, dict[str, Any]] = {
    "per-subcarrier": {},
    "total": {"radio.power_constraint": "total"},
    # So narrow a spread gives every link G = N_cp/2, and leaves the knapsack no short channel to prefer.
    "total, equal G": {"radio.power_constraint": "total", "radio.tap_spread": 0.1},
}


class Case(NamedTuple):
    """One point. It runs the radio if it has an SNR. The paper leaves the N_cp of its β curves open: we take 16."""

    beta: int | None
    ues: int = 75
    aps: int = 75
    prefix: int = 16
    snr_db: int | None = None
    power: str = "per-subcarrier"

    @property
    def scheme(self) -> str:
        return "CI" if self.beta is CI else f"APS, β = {self.beta}"

    def settings(self) -> dict[str, Any]:
        return {
            "network.ues": self.ues,
            "network.aps": self.aps,
            "radio.cyclic_prefix": self.prefix,
            **({"scheduler.scheme": "ci"} if self.beta is CI else {"scheduler.beta": self.beta}),
            **({} if self.snr_db is None else {"radio.snr_db": self.snr_db}),
            **POWERS[self.power],
        }


def radio_case(beta: int | None, prefix: int, power: str, snr_db: int = 20) -> Case:
    """A point of the MSE curves. The paper gives no network size for them, so they have the default one."""
    return Case(beta, 100, 75, prefix, snr_db, power)


def _association_cases() -> list[Case]:
    by_prefix, by_beta = list(product((APS, CI), PREFIXES)), list(product(BETAS, [16]))
    sizes = [*((ues, 75) for ues in UE_COUNTS), *((75, aps) for aps in AP_COUNTS)]
    cases = [Case(beta, ues, aps, prefix) for ues, aps in sizes for beta, prefix in by_prefix + by_beta]
    cases += [Case(beta, ues, prefix=prefix) for ues, beta in published.TABLE for prefix in PREFIXES]
    cases += [Case(beta, FITTING_UES, 60, prefix) for beta, prefix in by_prefix]
    return list(dict.fromkeys(cases))


ASSOCIATION_CASES = _association_cases()
RADIO_CASES = [radio_case(*values) for values in product((APS, CI), PREFIXES, POWERS, SNRS_DB)]


def plan_of(preset: str, cases: Sequence[Case], drops: int, seed: int) -> Study:
    grid = {"case": [{"label": index} | case.settings() for index, case in enumerate(cases)]}
    return load_study(preset, {"seed": seed}, grid=grid, drops=drops, radio=cases[0].snr_db is not None)


class Results:
    """The samples of one preset: for each case and metric, a value per drop."""

    def __init__(self, samples: Mapping[Case, Mapping[str, Floats]]) -> None:
        self._samples = samples

    def __call__(self, metric: str, case: Case) -> Estimate:
        return Estimate.of(self._samples[case][metric])

    def gain(self, ues: int, aps: int, prefix: int) -> Estimate:
        """The ratio of APS to CI in average connectivity."""
        ours, benchmark = (self("connectivity_avg", Case(beta, ues, aps, prefix)) for beta in (APS, CI))
        return ours / benchmark
