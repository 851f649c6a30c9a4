"""What max-min power control needs in bits, updates and reliability, against fractional control. Uplink, with MR.

python examples/studies/power.py --out out/power

Plain MR does not depend on the powers, so the terms of a round give its exact rates for any powers. The study
records the terms of moving UEs once, and *replays* them with powers that are rounded, old or lost. Then it *plays*
whole runs on a network of half the size, for what a replay cannot show: LSFD, lost grants, and real data.
"""

import argparse
import logging
import math
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from data_common import Settings, half_width, publish
from plotting import line_look, page_wide
from scipy.integrate import cumulative_trapezoid

import cfemu

WALKING_MPS, DRIVING_MPS = 1.5, 15
ROUND_S = 0.1
DATA_SHARE = 1 - 10 / 200
MERITS = {"weakest": np.min, "p5": partial(np.percentile, q=5), "mean": np.mean}

# Each rule gets the best of these settings.
EXPONENTS = [-0.5, -0.6, -0.7, -0.8, -0.9, -1.0]
RANGES_DB = range(15, 65, 5)
# The format of both rules wherever the bits are not the question.
BITS, RANGE_DB = 6, 50
LOSSES = [0, 0.003, 0.01, 0.02, 0.03, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
RECORDED_ROUNDS, WARM_UP_ROUNDS, LOSS_PATTERNS = 11, 5, 50
PLAYED_ROUNDS = 6

# The study holds schedules on purpose, which the emulator would point out in every run.
logging.getLogger("cfemu").addFilter(lambda record: "schedules that were given to steps" not in record.getMessage())


def network(aps: int, ues: int, seed: int, settings: Settings) -> cfemu.Scenario:
    """The book's network, with its 100 APs to the square kilometre."""
    size = {"aps": aps, "ues": ues, "area_m": 100 * math.sqrt(aps)}
    common = {"network": size, "seed": seed, "spectral_efficiency.processing": "mr", "rounds": PLAYED_ROUNDS}
    return cfemu.Scenario.load("book", common | settings)


def moving(speed_mps: float, shadowing_step_m: float = 1) -> Settings:
    return {"mobility": {"speed_mps": speed_mps, "start": "stationary", "shadowing_step_m": shadowing_step_m}}


# Replays. Powers are shares of the full power, with the shape (..., rounds, UEs).


@dataclass(frozen=True)
class Walk:
    """The `terms` of each round, all with the APs and pilots of the first, and the last round's `replanned` ones.

    `inverted` are the powers of fractional control with the exponent −1.
    """

    terms: list[Any]
    replanned: Any
    inverted: np.ndarray

    def rules(self) -> Iterator[tuple[str, float, np.ndarray]]:
        """Each rule with each of its exponents, and its exact powers."""
        yield "max-min", 0, np.array([max_min(terms) for terms in self.terms])
        yield from (("fractional", exponent, self.inverted**-exponent) for exponent in EXPONENTS)

    def rates(self, shares: np.ndarray, first: int = 0) -> np.ndarray:
        """In bit/s/Hz, for powers in the rounds from `first` on."""
        by_round = [rate(terms, shares[..., index, :]) for index, terms in enumerate(self.terms[first:])]
        return np.stack(by_round, axis=-2)


def record(aps: int, ues: int, seed: int, mobility: Settings) -> Walk:
    settings = {"rounds": RECORDED_ROUNDS, "power.uplink": "fractional", "power.uplink_exponent": -1}
    terms, inverted, schedule = [], [], None
    with cfemu.Emulator(network(aps, ues, seed, settings | mobility), mode="inprocess") as emulator:
        for index in range(RECORDED_ROUNDS):
            problem = emulator.terms(schedule)
            schedule = problem.schedule
            if index == RECORDED_ROUNDS - 1:
                replanned = emulator.terms().uplink
            terms.append(problem.uplink)
            inverted.append(emulator.step(schedule).ues["tx_power_mw"].to_numpy() / problem.uplink.limit_mw)
    return Walk(terms, replanned, np.array(inverted))


def rate(terms: Any, shares: np.ndarray) -> np.ndarray:
    power_mw = shares * terms.limit_mw
    return DATA_SHARE * np.log2(1 + power_mw * terms.signal / (power_mw @ terms.interference.T + terms.noise))


def max_min(terms: Any) -> np.ndarray:
    shares = np.ones(len(terms.signal))
    while np.ptp(np.log(sinr := terms.sinr(shares * terms.limit_mw))) > 1e-9:
        shares = shares / sinr / np.max(shares / sinr)
    return shares


def rounded(shares: np.ndarray, bits: int = BITS, range_db: float = RANGE_DB) -> np.ndarray:
    step_db = range_db / (2**bits - 1)
    backoff_db = np.minimum(-10 * np.log10(shares), range_db)
    return 10 ** (-np.rint(backoff_db / step_db) * step_db / 10)


def last_heard(shares: np.ndarray, is_lost: np.ndarray) -> np.ndarray:
    """What each UE holds in each round. The first round's commands all arrive."""
    rounds, ues = np.indices(shares.shape)
    return shares[np.maximum.accumulate(np.where(is_lost, 0, rounds), axis=-2), ues]


def merits(rates: np.ndarray) -> np.ndarray:
    """Each figure of merit is taken over the UEs of a round, and then averaged. Shape (merits,)."""
    return np.array([np.mean(merit(rates, axis=-1)) for merit in MERITS.values()])


def replay(aps: int, ues: int, seed: int, shadowing_step_m: float = 1) -> pd.DataFrame:
    """A row for each question, point, rule, setting and merit. `ideal` has exact, fresh max-min on the same rounds."""
    walks = {v: record(aps, ues, seed, moving(v, shadowing_step_m)) for v in (WALKING_MPS, DRIVING_MPS)}
    rules = {speed_mps: list(walk.rules()) for speed_mps, walk in walks.items()}
    ideal = {speed_mps: walk.rates(rules[speed_mps][0][2]) for speed_mps, walk in walks.items()}
    # Every rule misses the same commands, and a higher loss takes those of a lower one too.
    luck = np.random.default_rng(seed).random((LOSS_PATTERNS, RECORDED_ROUNDS, ues))
    rows = []

    def add(question: str, x: float, rule: str, setting: str, own: np.ndarray, best: np.ndarray) -> None:
        rows.extend((question, x, rule, setting, *each) for each in zip(MERITS, own, best, strict=True))

    # Driving UEs give the most varied rounds.
    walk, best = walks[DRIVING_MPS], merits(ideal[DRIVING_MPS])
    add("full power", 0, "full", "", merits(walk.rates(np.ones_like(walk.inverted))), best)
    for rule, exponent, exact in rules[DRIVING_MPS]:
        for bits in range(2, 9):
            for range_db in RANGES_DB:
                own = merits(walk.rates(rounded(exact, bits, range_db)))
                add("bits", bits, rule, f"{exponent} {range_db} dB", own, best)
        for loss in LOSSES:
            own = merits(walk.rates(np.where(luck < loss, 1, rounded(exact))))
            add("loss in drops", loss, rule, f"{exponent}", own, best)

    for speed_mps, walk in walks.items():
        new = merits(rate(walk.replanned, max_min(walk.replanned)))
        add(
            "old association",
            speed_mps * ROUND_S * (RECORDED_ROUNDS - 1),
            "max-min",
            "",
            merits(ideal[speed_mps][-1]),
            new,
        )
        for rule, exponent, exact in rules[speed_mps]:
            for loss in LOSSES:
                held = last_heard(rounded(exact), luck < loss)[:, WARM_UP_ROUNDS:]
                own, best = merits(walk.rates(held, WARM_UP_ROUNDS)), merits(ideal[speed_mps][WARM_UP_ROUNDS:])
                add(f"loss at {speed_mps} m/s", loss, rule, f"{exponent}", own, best)

    # Walking gives the ages up to 1.5 m, and driving those from 3 m on. Every round serves as the start of an interval.
    ages = [(WALKING_MPS, n) for n in range(RECORDED_ROUNDS)] + [(DRIVING_MPS, n) for n in range(2, RECORDED_ROUNDS)]
    age_m = np.array([speed_mps * ROUND_S * n for speed_mps, n in ages]).round(2)

    def over_the_interval(by_age: list[np.ndarray]) -> np.ndarray:
        return cumulative_trapezoid(by_age, age_m, axis=0) / age_m[1:, None]

    fresh = over_the_interval([merits(ideal[speed_mps][n:]) for speed_mps, n in ages])
    for index, (rule, exponent, _) in enumerate(rules[WALKING_MPS]):
        old = over_the_interval([merits(walks[v].rates(rounded(rules[v][index][2]), n)) for v, n in ages])
        for distance_m, own, best in zip(age_m[1:], old, fresh, strict=True):
            add("distance", distance_m, rule, f"{exponent}", own, best)
    return pd.DataFrame(rows, columns=["question", "x", "rule", "setting", "merit", "rate", "ideal"]).assign(seed=seed)


# Whole runs.


def max_min_with(bits: int = BITS, range_db: float = RANGE_DB) -> Settings:
    return {"power": {"uplink": "max-min", "bits": bits, "range_db": range_db}}


def fractional(exponent: float) -> Settings:
    return {"power": {"uplink": "fractional", "uplink_exponent": exponent, "bits": BITS, "range_db": RANGE_DB}}


def losing(loss: float) -> Settings:
    return {"events": [{"round": 1, "set": {"control.loss": loss}}]}


def cases() -> Iterator[tuple[str, Settings, bool, dict[str, list[Settings]]]]:
    """Each case's name and settings, whether it holds its first schedule, and each rule's settings to choose from."""
    # The replays find −0.9 best for plain MR.
    of_mr = {"max-min": [max_min_with()], "fractional": [fractional(-0.9)]}
    open_loop = {"open loop": [{"radio.power_control": 0.8, "radio.power_target_dbm": -80}]}
    walking, driving = moving(WALKING_MPS), moving(DRIVING_MPS)
    yield "MR, drops", {}, False, of_mr | open_loop
    data = {"split": "local", "processing": "mr", "lsfd": "none", "symbols": 19}
    yield "MR, drops, real data", {"data": data}, False, of_mr
    yield "MR, walking, loss 0.1, held pilots", walking | losing(0.1), True, of_mr
    yield "MR, walking, loss 0.1, new pilots", walking | losing(0.1), False, of_mr | open_loop

    lsfd = {"spectral_efficiency.lsfd": "n-opt"}
    of_lsfd = {"max-min": [max_min_with()], "fractional": [fractional(exponent) for exponent in (-0.2, -0.4, -0.7)]}
    choices = {
        "max-min, exact": [{"power": {"uplink": "max-min"}}],
        "max-min, 4 bits": [max_min_with(4, range_db) for range_db in (30, 40)],
    }
    yield "LSFD, drops", lsfd, False, of_lsfd | choices
    yield "LSFD, drops, real data", lsfd | {"data": data | {"lsfd": "n-opt"}}, False, of_lsfd
    for loss in (0.03, 0.2):
        yield f"LSFD, drops, loss {loss}", lsfd | losing(loss), False, of_lsfd
    for round_ms in (100, 500):
        held = {"scheduler.update_every": PLAYED_ROUNDS, "timing.round_ms": round_ms}
        yield f"LSFD, driving, no update for {PLAYED_ROUNDS * round_ms} ms", lsfd | driving | held, False, of_lsfd
    yield "LSFD, driving, loss 0.5, held pilots", lsfd | driving | losing(0.5), True, of_lsfd
    yield "LSFD, walking, loss 0.1, new pilots", lsfd | walking | losing(0.1), False, of_lsfd


def played(scenario: cfemu.Scenario, holds_schedule: bool) -> np.ndarray:
    """The rates in each round but the first, which sets the network up. With data, those of the measured SINRs."""
    with cfemu.Emulator(scenario, mode="inprocess") as emulator:
        schedule = emulator.terms(uplink=False).schedule if holds_schedule else None
        rounds = [emulator.step(schedule).ues for _ in range(scenario.rounds)][1:]
    if scenario.data:
        return DATA_SHARE * np.log2(1 + 10 ** (np.array([ues["sinr_db"] for ues in rounds]) / 10))
    return np.array([ues["se_uplink"] for ues in rounds])


def play(aps: int, ues: int, seed: int) -> pd.DataFrame:
    """Rows as those of `replay`, with a case as the question."""
    rows = []
    for case, settings, holds_schedule, rules in cases():
        for rule, choices in rules.items():
            for choice in choices:
                own = merits(played(network(aps, ues, seed, settings | choice), holds_schedule))
                setting = " ".join(map(str, choice.get("power", choice).values()))
                rows.extend((case, 0, rule, setting, *each) for each in zip(MERITS, own, strict=True))
    return pd.DataFrame(rows, columns=["question", "x", "rule", "setting", "merit", "rate"]).assign(seed=seed)


def costs(aps: int, ues: int, seed: int) -> pd.DataFrame:
    """Bit/s for one walking UE on the control channel, with an update in every round, once the first has set it up."""
    rows = []
    for rule, choice in (("max-min", max_min_with()), ("fractional", fractional(-0.9))):
        for signalling in ("full", "delta"):
            scenario = network(aps, ues, seed, choice | moving(WALKING_MPS) | {"control.signalling": signalling})
            rounds = pd.DataFrame(entry["metrics"] for entry in cfemu.run(scenario, mode="inprocess")["rounds"][1:])
            powers, headers = rounds[["power_bits", "power_header_bits"]].mean() / ues / ROUND_S
            rows.append((rule, signalling, powers, powers + headers, rounds["control_bps"].mean() / ues))
    return pd.DataFrame(rows, columns=["rule", "signalling", "powers_bps", "with_headers_bps", "all_control_bps"])


# Statistics. A seed is the unit, as the rounds of one seed are correlated.

POINT = ["question", "merit", "x", "rule"]


def with_best_settings(runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each point and seed, with the setting that is best on the *other* seeds, so none picks its luck."""
    on_others = runs.groupby([*POINT, "setting"])["rate"].transform("sum") - runs["rate"]
    return runs.loc[on_others.groupby([runs[key] for key in [*POINT, "seed"]], sort=False).idxmax()]


def summarise(chosen: pd.DataFrame) -> pd.DataFrame:
    """The mean rate of each point, and that in percent of the ideal and of fractional control on the same seeds."""
    same = ["question", "merit", "x", "seed"]
    rival = chosen[chosen["rule"] == "fractional"].set_index(same)["rate"].rename("fractional")

    def of_point(seeds: pd.DataFrame) -> pd.Series:
        row = {"setting": seeds["setting"].mode()[0], "rate": seeds["rate"].mean()}
        for name in ("ideal", "fractional"):
            # The delta method, as in `data_common`.
            ratio = row["rate"] / seeds[name].mean()
            spread = half_width(seeds["rate"] - ratio * seeds[name]) / seeds[name].mean()
            row |= {f"of_{name}": 100 * ratio, f"of_{name}_ci95": 100 * spread}
        return pd.Series(row)

    points = chosen.join(rival, on=same).groupby(POINT, sort=False)[["setting", "rate", "ideal", "fractional"]]
    return points.apply(of_point).reset_index()


def crossovers(chosen: pd.DataFrame) -> pd.DataFrame:
    """Where fractional control first draws level, by linear interpolation, with a bootstrap interval over the seeds.

    It is 0 if fractional control leads from the first point on, and inf if it never does.
    """

    def first_level(lead: pd.Series) -> float:
        behind = np.flatnonzero(lead <= 0)
        if not len(behind) or behind[0] == 0:
            return 0 if len(behind) else math.inf
        around = lead.iloc[[behind[0], behind[0] - 1]]
        return float(np.interp(0, around, around.index))

    rows = []
    curves = chosen[chosen["question"].str.match("distance|loss")]
    for (question, merit), curve in curves.groupby(["question", "merit"]):
        rates = curve.pivot(index="seed", columns=["rule", "x"], values="rate")
        lead = rates["max-min"] - rates["fractional"]
        resampled = [first_level(lead.sample(frac=1, replace=True, random_state=n).mean()) for n in range(1000)]
        rows.append(
            (question, merit, first_level(lead.mean()), *np.quantile(resampled, [0.025, 0.975], method="nearest"))
        )
    return pd.DataFrame(rows, columns=["question", "merit", "crossover", "low", "high"])


def plot(summary: pd.DataFrame) -> plt.Figure:
    figure, panels = page_wide(2, 5.4, sharey=True)
    bits, distance, loss, drops = panels.flat

    def draw(panel: plt.Axes, question: str, scale: float = 1, dashed: bool = False, suffix: str = "") -> None:
        for index, rule in enumerate(("max-min", "fractional")):
            rows = summary.query("question == @question and rule == @rule and merit == 'weakest'")
            look = {"label": rule + suffix, **line_look(index, dashed)}
            panel.errorbar(scale * rows["x"], rows["of_ideal"], rows["of_ideal_ci95"], **look)

    draw(bits, "bits")
    bits.set(title="Rounded powers", xlabel="Bits of a power", ylim=(0, 105))
    bits.legend(loc="lower right")
    draw(distance, "distance")
    distance.set(
        title=f"Old powers of {BITS} bits", xlabel="Distance that a UE moves between updates (m)", xscale="log"
    )
    distance.set_xticks(ticks_m := [0.2, 0.5, 1, 2, 5, 10], labels=map(str, ticks_m))
    draw(loss, f"loss at {WALKING_MPS} m/s", 100, suffix=f", {WALKING_MPS * ROUND_S:g} m an update")
    draw(loss, f"loss at {DRIVING_MPS} m/s", 100, dashed=True, suffix=f", {DRIVING_MPS * ROUND_S:g} m")
    loss.set(title="Lost commands: the UE keeps its last power", xlabel="Loss (%)")
    loss.legend(loc="lower left")
    draw(drops, "loss in drops", 100)
    drops.set(title="Lost commands: the UE sends at full power", xlabel="Loss (%)", xlim=(-0.4, 10.4))
    figure.supylabel("Rate of the weakest UE (% of exact, fresh max-min)", fontsize=9)
    return figure


def over_seeds(part: Callable[[int], pd.DataFrame], seeds: int, workers: int) -> pd.DataFrame:
    print(f"{seeds} seeds ...", file=sys.stderr, flush=True)
    with ProcessPoolExecutor(workers) as pool:
        return pd.concat(pool.map(part, range(1, seeds + 1)), ignore_index=True)


def report(runs: pd.DataFrame, spent: pd.DataFrame, out: Path) -> None:
    chosen = with_best_settings(runs)
    summary = summarise(chosen)
    publish(out, "power", plot(summary), chosen, summary)
    cost = spent.groupby(["rule", "signalling"], sort=False, as_index=False).mean()
    for name, table in (("crossovers", crossovers(chosen)), ("costs", cost)):
        table.to_csv(out / f"power_{name}.csv", index=False)
        print(table.to_string(index=False, float_format="{:.4g}".format))


def main(seeds: int, aps: int, ues: int, shadowing_step_m: float, workers: int, out: Path) -> None:
    replayed = over_seeds(partial(replay, aps, ues, shadowing_step_m=shadowing_step_m), seeds, workers)
    whole = over_seeds(partial(play, aps // 2, ues // 2), max(seeds // 2, 2), workers)
    spent = over_seeds(partial(costs, aps, ues), max(seeds // 8, 1), workers)
    report(pd.concat([replayed, whole], ignore_index=True), spent, out)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=16)
    parser.add_argument("--aps", type=int, default=100)
    parser.add_argument("--ues", type=int, default=40)
    parser.add_argument("--shadowing-step-m", type=float, default=1, help="of the replays")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--out", type=Path, default=Path("out/power"))
    arguments = parser.parse_args()
    if arguments.seeds < 2 or min(arguments.aps, arguments.ues) < 4 or arguments.workers < 1:
        parser.error("the study needs at least 2 seeds, 4 APs, 4 UEs and 1 worker")
    main(**vars(arguments))
