"""Central against local precoding, over the fronthaul's delay, the UEs' speed and the APs' phase errors.

python examples/studies/downlink.py --out out/downlink

The CPU's precoders are as young as the delay allows: one way up for the reports, and one way down for the samples.
Those of the APs need no round trip. At each point, each side first finds its best settings on drops of their own.
"""

import argparse
import logging
import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from data_common import Settings, half_width, publish, summarise
from matplotlib.ticker import LogLocator
from plotting import line_look, page_wide
from scipy.constants import speed_of_light
from scipy.special import digamma, j0

import cfemu

BOOK = cfemu.Scenario.load("book")
WAVELENGTH_M = speed_of_light / BOOK.radio.carrier_hz
SYMBOL_S = (BOOK.radio.subcarriers + BOOK.radio.cyclic_prefix) / (
    BOOK.radio.subcarriers * BOOK.radio.subcarrier_spacing_hz
)
TRAINING_SYMBOLS = 1

# Delays are given as f_D·age: the wavelengths that a UE moves in a round trip.
AGES = [0, 0.02, 0.04, 0.06, 0.08, 0.1, 0.13, 0.16, 0.2, 0.25, 0.3]
CHECKED_MPS = 10
FIRST_TUNING_SEED = 1001

# The values of each setting, in the order in which the search steps through them.
LADDERS = {
    "data.symbols": [2, 4, 6, 9, 14, 19, 29, 49, 99, 199],
    "power.downlink_exponent": [-1, -0.75, -0.5, -0.25, 0, 0.25, 0.5, 0.75, 1, 1.5],
    "power.downlink": ["equal", "fractional", "max-min"],
    "options.loading": [0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3],
}
COMBINERS = {"central": ["p-rzf", "p-mmse", "mmse"], "local": ["mr", "lp-mmse", "l-mmse"]}
USUAL_KEYS = ("data.symbols", "power.downlink_exponent", "data.processing")
# The emulator's defaults, in the book's block.
_SHARED = {"data.symbols": 19, "power.downlink": "fractional", "options.loading": 0.01}
DEFAULTS = {
    "central": _SHARED | {"data.split": "7.2", "data.processing": "p-mmse", "power.downlink_exponent": -0.5},
    "local": _SHARED | {"data.split": "local", "data.processing": "lp-mmse", "power.downlink_exponent": 0.5},
}

# The search sets keys that some of its runs do not use, which the emulator would point out each time.
logging.getLogger("cfemu").addFilter(lambda record: "has no effect" not in record.getMessage())


def network(aps: int, ues: int) -> Settings:
    """The book's network, with its 100 APs to the square kilometre."""
    return {
        "network.aps": aps,
        "network.ues": ues,
        "network.area_m": 100 * math.sqrt(aps),
        "spectral_efficiency": None,
        "data.ap_power_dbm": BOOK.spectral_efficiency.ap_power_dbm,
        "data.direction": "downlink",
        "data.modulation": "256qam",
        # The grants arrive in time at every delay.
        "timing.deadline_ms": 50,
    }


def delay_ms(age: Any, speed_mps: Any) -> Any:
    """The one-way delay at which a UE moves `age` wavelengths in a round trip."""
    return 1e3 * age * WAVELENGTH_M / (2 * speed_mps)


def moving(speed_mps: float, age: float) -> Settings:
    """A window of just the delay is the shortest that works, and the CPU's precoders are then two windows old."""
    one_way_ms = round(delay_ms(age, speed_mps), 5)
    return {
        "radio.doppler_hz": speed_mps / WAVELENGTH_M,
        "fronthaul.delay_ms": one_way_ms,
        "data.window_ms": one_way_ms,
    }


def loaded_mmse(estimates: np.ndarray, covariance: np.ndarray, wanted: np.ndarray, *, loading: float) -> np.ndarray:
    """MMSE that distrusts old estimates: a share `loading` of each antenna's received power counts as noise."""
    gram = estimates.mT @ estimates.conj()
    weights = 1 + loading * np.eye(gram.shape[-1])
    return np.linalg.solve(weights * gram + covariance, estimates[..., wanted, :].mT).mT


# One round, and its figures of merit in Mbit/s. All are rates of Gaussian symbols, which no constellation caps.


def scenario_of(settings: Settings) -> cfemu.Scenario:
    """The data fill the block, so that its oldest symbol counts."""
    settings = settings | {"data.coherence_symbols": TRAINING_SYMBOLS + settings["data.symbols"]}
    if settings["data.processing"] is loaded_mmse:
        settings["data.processing_at"] = "ap" if settings["data.split"] == "local" else "cpu"
    else:
        del settings["options.loading"]
    return BOOK.replace(settings)


def symbols_of(step: Any) -> tuple[np.ndarray, np.ndarray]:
    """What was sent, and what the UEs received. Shapes (UEs, symbols, N)."""
    ues = range(len(step.ues))
    return np.array([step.sent_symbols(ue) for ue in ues]), np.array([step.soft_symbols(ue) for ue in ues])


def fitted(sent: np.ndarray, soft: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The complex gain a of z = a·s + n along the last axis, and the energy of n, by least squares."""
    gain = np.vecdot(sent, soft) / np.vecdot(sent, sent)
    return gain, np.sum(np.abs(soft - gain[..., None] * sent) ** 2, axis=-1)


def tracked_bits(sent: np.ndarray, soft: np.ndarray) -> np.ndarray:
    """log₂(1 + SINR) for a UE that knows the complex gain of the values along the last axis.

    Of n values, the fit leaves the noise the energy σ²·Gamma(n − 1), whose logarithm has the mean ln σ² + ψ(n − 1).
    """
    (gain, noise_energy), values = fitted(sent, soft), sent.shape[-1]
    received_power = np.abs(gain) ** 2 + noise_energy / values
    return (np.log(received_power / noise_energy) + digamma(values - 1)) / math.log(2)


def total_mbps(bits: np.ndarray, symbols: int) -> float:
    """From the bits of a value, of shape (UEs, equal parts of the block's data)."""
    data_share = symbols / (TRAINING_SYMBOLS + symbols)
    return float(data_share * BOOK.radio.subcarriers / SYMBOL_S * bits.mean(axis=1).sum() / 1e6)


def measured(settings: Settings) -> dict[str, float]:
    """The throughput of all UEs, of the weakest, and of all if they tracked their phase."""
    scenario = scenario_of(settings)
    with cfemu.Emulator(scenario, mode="inprocess") as emulator:
        step = emulator.step()
    if step.metrics["downlink_packets_late"] or step.metrics["downlink_reports_missing"]:
        raise SystemExit(f"the fronthaul was too slow for its window, with {settings}")
    sent, soft = symbols_of(step)
    # The fading is flat, so at rest one gain holds for the block. Otherwise each symbol has its own.
    shape = len(sent), sent.shape[1] if scenario.radio.doppler_hz else 1, -1
    return {
        "all": step.metrics["downlink_shannon_mbps"],
        "weakest": step.ues["downlink_shannon_mbps"].min(),
        "tracked": total_mbps(tracked_bits(sent.reshape(shape), soft.reshape(shape)), sent.shape[1]),
    }


def estimated(settings: Settings) -> dict[str, float]:
    """The throughput from a round at rest without delay, and J₀. It uses none of the emulator's ageing.

    The share r² = J₀²(2π·f_D·t) of a channel's power stays as it was. The rest is new, so no precoder is matched to it:

        SINR = r²·S / (r²·I + (1 − r²)·Σ_l β_l·P_l + 1)

    S and I are the UE's signal and interference at rest, and β_l·P_l is AP l's power at the UE, all over the noise.
    """
    still = scenario_of(settings | {"radio.doppler_hz": 0, "fronthaul.delay_ms": 0, "data.window_ms": 0})
    with cfemu.Emulator(still, mode="inprocess") as emulator:
        gain_db = emulator.observe().rx_power_dbm - still.radio.tx_power_dbm - still.radio.noise_dbm
        step = emulator.step()
    sent, soft = (each.reshape(len(each), -1) for each in symbols_of(step))
    gain, noise_energy = fitted(sent, soft)
    signal = gain.real**2
    interference = noise_energy / (sent.shape[1] - 1) + gain.imag**2 - 1
    unmatched = 10 ** (gain_db / 10) @ step.aps["downlink_power_mw"].to_numpy()

    age_s = 0 if still.data.split == "local" else 2 * settings["fronthaul.delay_ms"] / 1e3
    # From the middle of the pilot to that of each symbol.
    times_s = age_s + SYMBOL_S * (1 + np.arange(still.data.symbols))
    kept = j0(2 * np.pi * settings["radio.doppler_hz"] * times_s) ** 2
    sinr = np.outer(signal, kept) / (np.outer(interference, kept) + np.outer(unmatched, 1 - kept) + 1)
    return {"all": total_mbps(np.log2(1 + sinr), still.data.symbols)}


# The cases, and the search for each side's best settings.


@dataclass(frozen=True)
class Case:
    """Each side may tune the `keys` for one `merit` of those that `rate` gives. The `changes` override its choice."""

    name: str
    keys: tuple[str, ...] = USUAL_KEYS
    changes: Settings = field(default_factory=dict)
    merit: str = "all"
    rate: Callable[[Settings], dict[str, float]] = measured


TUNED = Case("best settings", (*USUAL_KEYS, "power.downlink"))
TRACKING = Case("UE tracks the phase", merit="tracked")
J0_ESTIMATE = Case("J₀ estimate", (), rate=estimated)


def checks(aps: int, ues: int) -> Iterator[Case]:
    """Attempts to move the line. Without keys, a case has the best settings of `TUNED`."""
    yield from (Case(f"{draws} precoder draws", (), {"data.precoder_draws": draws}) for draws in (32, 512))
    yield TRACKING
    yield Case("1 antenna", changes={"radio.antennas": 1})
    yield replace(TUNED, name="weakest UE", merit="weakest")
    # A combiner of our own is slow, so it gets fewer draws.
    yield Case("loaded MMSE", ("options.loading",), {"data.processing": loaded_mmse, "data.precoder_draws": 32})
    yield Case("twice the network", (), network(2 * aps, 2 * ues))


@cache
def _played(rate: Callable[[Settings], dict[str, float]], settings: frozenset[tuple[str, Any]]) -> dict[str, float]:
    """The search comes back to most settings, and cases share rounds."""
    return rate(dict(sorted(settings)))


@dataclass(frozen=True)
class Study:
    """Settings are chosen on `tuning_drops`, and rated on other `drops`, so that none picks its luck."""

    aps: int
    ues: int
    drops: int
    tuning_drops: int

    def rates(self, case: Case, settings: Settings, first_seed: int, drops: int) -> np.ndarray:
        """The case's merit on each drop. A seed is a drop, so all points meet the same ones."""
        settings = network(self.aps, self.ues) | settings | case.changes
        runs = (frozenset((settings | {"seed": first_seed + drop}).items()) for drop in range(drops))
        return np.array([_played(case.rate, run)[case.merit] for run in runs])

    def tuned(self, case: Case, side: str, point: Settings, start: Settings) -> Settings:
        """Moves one key at a time to a neighbouring value, until no such step gains."""
        ladders = LADDERS | {"data.processing": COMBINERS[side]}

        def score(choice: Settings) -> float:
            return self.rates(case, point | choice, FIRST_TUNING_SEED, self.tuning_drops).mean()

        best, before = start, None
        while best != before:
            before = best
            for key in case.keys:
                place = ladders[key].index(best[key])
                best = max([best, *(best | {key: v} for v in ladders[key][max(place - 1, 0) : place + 2])], key=score)
        return best

    def rows(self, case: Case, side: str, point: Settings, choice: Settings) -> pd.DataFrame:
        throughput_mbps = self.rates(case, point | choice, 1, self.drops)
        used = choice | case.changes
        combiner = f"loading {used['options.loading']}" if callable(used["data.processing"]) else None
        rule = used["power.downlink"]
        power = f"{rule} {used['power.downlink_exponent']}" if rule == "fractional" else rule
        setting = f"{combiner or used['data.processing']}, {power}, {used['data.symbols']} symbols"
        labels = {"case": case.name, "side": side, "setting": setting}
        return pd.DataFrame(labels | {"seed": range(1, self.drops + 1), "throughput_mbps": throughput_mbps})

    def over_delay(
        self, case: Case, speed_mps: float, starts: dict[float | str, Settings]
    ) -> tuple[pd.DataFrame, dict[float | str, Settings]]:
        """A row for each age and drop, with local precoding as the reference, and the settings that were chosen.

        Those and the `starts` of the search are the CPU's by age, and the APs' under "local".
        """
        print(f"{case.name}, {speed_mps:g} m/s ...", file=sys.stderr, flush=True)
        # The APs' own precoders do not wait for the fronthaul, so one delay stands for all.
        point = moving(speed_mps, AGES[1])
        chosen = {"local": self.tuned(case, "local", point, starts.get("local", DEFAULTS["local"]))}
        local = self.rows(case, "local", point, chosen["local"])
        curve, choice = [], DEFAULTS["central"]
        for age in AGES:
            point = moving(speed_mps, age)
            chosen[age] = choice = self.tuned(case, "central", point, starts.get(age, choice))
            curve.append(self.rows(case, "central", point, choice).assign(x=age))
            # A curve ends where local precoding is ahead beyond doubt.
            lead_mbps = curve[-1]["throughput_mbps"] - local["throughput_mbps"]
            if lead_mbps.mean() + half_width(lead_mbps) < 0:
                break
        rows = [each.assign(reference_mbps=local["throughput_mbps"]) for each in (local.assign(x=0), *curve)]
        return pd.concat(rows).assign(question="delay", speed_mps=speed_mps), chosen

    def over_phase(self, case: Case, side: str, errors_deg: list[float]) -> pd.DataFrame:
        """A row for each phase error and drop, at rest, with the first error as the reference."""
        print(f"{case.name}, {side}, phase errors ...", file=sys.stderr, flush=True)
        # Nothing ages, so the longest block is best.
        no_error, start = {"radio.ap_phase_error_deg": 0}, DEFAULTS[side] | {"data.symbols": 199}
        choice = self.tuned(replace(case, keys=USUAL_KEYS[1:]), side, no_error, start)
        # The combiners of a side differ little, so the one that is best without an error stays.
        case, curve = replace(case, keys=("power.downlink_exponent",)), []
        for error_deg in errors_deg:
            point = {"radio.ap_phase_error_deg": error_deg}
            choice = self.tuned(case, side, point, choice)
            curve.append(self.rows(case, side, point, choice).assign(x=error_deg))
        rows = [each.assign(reference_mbps=curve[0]["throughput_mbps"]) for each in curve]
        return pd.concat(rows).assign(question="phase", speed_mps=0)

    def runs(self, speeds_mps: list[float], errors_deg: list[float], checks: list[Case]) -> pd.DataFrame:
        rows, chosen, best = [], {}, {}
        for speed_mps in speeds_mps:
            curve, chosen = self.over_delay(TUNED, speed_mps, chosen)
            rows.append(curve)
            best[speed_mps] = chosen
        rows += [self.over_phase(case, side, errors_deg) for case in (TUNED, TRACKING) for side in COMBINERS]
        rows.append(self.over_delay(Case("default settings", ()), CHECKED_MPS, {})[0])
        rows += [self.over_delay(case, CHECKED_MPS, best[CHECKED_MPS])[0] for case in (J0_ESTIMATE, *checks)]
        return pd.concat(rows, ignore_index=True)


# Statistics.

CURVE = ["question", "case", "speed_mps", "side"]


def crossing(x: np.ndarray, own: np.ndarray, level: np.ndarray) -> tuple[float, float, float]:
    """The x at which the mean of `own` first falls to that of `level`, and its 95 % interval by bootstrap.

    Both have the shape (drops, x). It is x[0] if `own` is never ahead, and inf if it always is.
    """

    def first_level(lead: np.ndarray) -> float:
        behind = np.flatnonzero(lead <= 0)
        if not len(behind) or behind[0] == 0:
            return float(x[0]) if len(behind) else math.inf
        around = [behind[0], behind[0] - 1]
        return float(np.interp(0, lead[around], x[around]))

    lead = own - level
    resampled = lead[np.random.default_rng(0).integers(len(lead), size=(2000, len(lead)))].mean(axis=1)
    low, high = np.quantile([first_level(each) for each in resampled], [0.025, 0.975], method="nearest")
    return first_level(lead.mean(axis=0)), low, high


def crossings(runs: pd.DataFrame) -> pd.DataFrame:
    """The f_D·age from which local precoding wins, and the phase errors at which it wins or a tenth is lost."""

    def by_drop(rows: pd.DataFrame, column: str = "throughput_mbps") -> pd.DataFrame:
        return rows.pivot(index="seed", columns="x", values=column)

    found = []

    def add(event: str, case: str, speed_mps: float, own: pd.DataFrame, level: pd.DataFrame) -> None:
        found.append((event, case, speed_mps, *crossing(own.columns.to_numpy(), own.to_numpy(), level.to_numpy())))

    curves = dict(list(runs.groupby(CURVE, sort=False)))
    for (question, case, speed_mps, side), rows in curves.items():
        if question == "phase":
            add(f"{side} loses a tenth, deg", case, 0, by_drop(rows), 0.9 * by_drop(rows, "reference_mbps"))
        if (question, side) == ("phase", "central"):
            add("local wins, deg", case, 0, by_drop(rows), by_drop(curves[question, case, speed_mps, "local"]))
        if (question, side) == ("delay", "central"):
            add("local wins, f_D·age", case, speed_mps, by_drop(rows), by_drop(rows, "reference_mbps"))
    table = pd.DataFrame(found, columns=["event", "case", "speed_mps", "at", "low", "high"])
    return table.assign(delay_ms=delay_ms(table["at"], table["speed_mps"].replace(0, np.nan)))


def plot(summary: pd.DataFrame, lines: pd.DataFrame) -> plt.Figure:
    figure, panels = page_wide(2, 5.6)
    over_delay, plane, over_age, over_phase = panels.flat
    central = summary.query("question == 'delay' and side == 'central'")
    for index, (speed_mps, rows) in enumerate(central[central["case"] == TUNED.name].groupby("speed_mps")):
        look, late = {"label": f"{speed_mps:g} m/s", **line_look(index)}, rows[rows["x"] > 0]
        over_delay.errorbar(delay_ms(late["x"], speed_mps), late["percent"], late["percent_ci95"], **look)
        over_age.errorbar(rows["x"], rows["percent"], rows["percent_ci95"], **look | {"label": None})
    rows = central[(central["case"] == J0_ESTIMATE.name) & (central["speed_mps"] == CHECKED_MPS)]
    over_age.plot(rows["x"], rows["percent"], "k:", label=f"{J0_ESTIMATE.name}, {CHECKED_MPS} m/s")
    over_age.sharey(over_delay)
    for panel in (over_delay, over_age):
        panel.axhline(100, color="k", linewidth=0.8)
        panel.set(ylabel="Central, in % of local throughput")
        panel.legend(loc="upper right", ncols=2, handlelength=1.5, columnspacing=1)
    over_delay.margins(y=0.1)
    over_delay.set(title="Old precoders", xlabel="One-way delay of the fronthaul (ms)", xscale="log")
    over_age.set(title="The same curves, over $f_D$·age", xlabel="Wavelengths that a UE moves in a round trip")

    line = lines[(lines["case"] == TUNED.name) & np.isfinite(lines["delay_ms"])]
    speeds_mps = line["speed_mps"]
    plane.plot(speeds_mps, line["delay_ms"], "ko-", markersize=3.5)
    plane.fill_between(speeds_mps, *(delay_ms(line[end], speeds_mps) for end in ("low", "high")), color="0.8")
    plane.text(0.7, 0.75, "Local wins", ha="center", transform=plane.transAxes)
    plane.text(0.3, 0.2, "Central wins", ha="center", transform=plane.transAxes)
    plane.set(title="The line", xlabel="Speed of every UE (m/s)", ylabel="One-way delay (ms)")
    plane.set(xscale="log", yscale="log")
    for axis in (over_delay.xaxis, plane.xaxis, plane.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 3)))
        axis.set_major_formatter("{x:g}")

    for (side, case), rows in summary.query("question == 'phase'").groupby(["side", "case"], sort=False):
        is_tracked = case == TRACKING.name
        look = {"label": f"{side}, {case}" if is_tracked else side, **line_look(int(side == "local"), is_tracked)}
        over_phase.errorbar(rows["x"], rows["throughput_mbps"], rows["throughput_mbps_ci95"], **look)
    over_phase.set(title="Phase errors, at rest", xlabel="Standard deviation of an AP's phase (degrees)")
    over_phase.set(ylabel="Throughput of all UEs (Mbit/s)", ylim=(0, None))
    over_phase.legend(loc="lower left")
    return figure


def report(runs: pd.DataFrame, out: Path) -> None:
    summary, lines = summarise(runs, [*CURVE, "x", "setting"]), crossings(runs)
    publish(out, "downlink", plot(summary, lines), runs, summary)
    lines.to_csv(out / "downlink_crossings.csv", index=False)
    print(lines.to_string(index=False, float_format="{:.3g}".format, na_rep="-"))


def main(drops: int, aps: int, ues: int, quick: bool, out: Path) -> None:
    if quick:
        runs = Study(aps=10, ues=5, drops=4, tuning_drops=1).runs([3, CHECKED_MPS], [0, 10, 45], [])
    else:
        study, errors_deg = Study(aps, ues, drops, tuning_drops=4), [0, 2, 4, 7, 12, 20, 35, 55]
        runs = study.runs([1, 3, CHECKED_MPS, 30], errors_deg, list(checks(aps, ues)))
    report(runs, out)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--drops", type=int, default=16)
    parser.add_argument("--aps", type=int, default=50)
    parser.add_argument("--ues", type=int, default=20)
    parser.add_argument("--quick", action="store_true", help="a few points, on 4 drops of 10 APs and 5 UEs")
    parser.add_argument("--out", type=Path, default=Path("out/downlink"))
    arguments = parser.parse_args()
    if arguments.drops < 2 or min(arguments.aps, arguments.ues) < 4:
        parser.error("the study needs at least 2 drops, 4 APs and 4 UEs")
    main(**vars(arguments))
