"""Computes the paper's points under both presets, and judges them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from cfemu.paper.cases import ASSOCIATION_CASES, PRESETS, RADIO_CASES, Case, Results, plan_of
from cfemu.paper.claims import judge
from cfemu.paper.numbers import Comparison, compare
from cfemu.paper.verdicts import JudgedClaim
from cfemu.sweeps.engines import Engine
from cfemu.sweeps.journal import Journal
from cfemu.sweeps.sampling import Progress, sample
from cfemu_shared.arrays import Floats

# A drop gives one sample of Jain's index but hundreds of the MSE, one a link, and takes far longer with the radio.
_DROPS_PER_RADIO_DROP = 40
_FEWEST_RADIO_DROPS = 2


@dataclass(frozen=True)
class Reproduction:
    """The paper's points as computed, and their verdicts. Each mapping is by preset."""

    drops: int
    radio_drops: int
    seed: int
    results: dict[str, Results]
    comparisons: dict[str, dict[str, list[Comparison]]]
    findings: dict[str, list[JudgedClaim]]


@contextmanager
def reproduced(
    drops: int, radio_drops: int | None, seed: int, engine: Engine, out: Path, progress: Progress
) -> Iterator[Reproduction]:
    """Yields the reproduction, resumed from `out`. Its journal goes after the block, so the next starts anew."""
    radio_drops = radio_drops or max(math.ceil(drops / _DROPS_PER_RADIO_DROP), _FEWEST_RADIO_DROPS)
    sizes = ((ASSOCIATION_CASES, drops), (RADIO_CASES, radio_drops))
    parts = [(preset, cases, plan_of(preset, cases, count, seed)) for preset in PRESETS for cases, count in sizes]
    studies = [study for _, _, study in parts]
    journal = Journal(out, studies)
    samples: dict[str, dict[Case, dict[str, Floats]]] = {preset: {} for preset in PRESETS}
    for (preset, cases, study), points in zip(parts, sample(studies, engine, journal, progress), strict=True):
        for case, values in zip(cases, points, strict=True):
            samples[preset][case] = dict(zip(study.columns, values["metrics"].T, strict=True))

    results = {preset: Results(samples[preset]) for preset in PRESETS}
    comparisons = {preset: compare(results[preset]) for preset in PRESETS}
    findings = {preset: judge(results[preset]) for preset in PRESETS}
    yield Reproduction(drops, radio_drops, seed, results, comparisons, findings)
    journal.discard()
