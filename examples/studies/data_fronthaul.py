"""The least rates and buffers that keep 95 % in a star, a tree and a chain, and what one failed trunk costs.

python examples/studies/data_fronthaul.py --out out/data-fronthaul
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from data_common import BLOCK_SYMBOLS, Settings, half_width, measure, network, on_drops, parser_of, publish, summarise
from plotting import PAGE_INCHES, line_look

import cfemu

KEPT_PERCENT = 95
GROUP = 8
WIDTHS = [4, 5, 6]
# The APs on the link whose rate and buffer are sought. A tree's trunk has the rate of all its access links.
LAYOUTS = {"star": 1, "tree": 1, "tree, fast access": GROUP, "chain": GROUP}
FAST_MBPS = 1000
# Of the rate at which no packet is late, and of the backlog, by their closed forms.
RATE_SHARES = [0.92, 0.96, 0.98, 1, 1.03]
BUFFER_SHARES = [0.6, 0.8, 0.85, 0.9, 0.95, 1]
WIRING_LABELS = {"neighbours": "Neighbours share a switch", "scattered": "Scattered APs share it"}
DESIGN = ["layout", "bits", "discard"]
POINT = [*DESIGN, "rate_mbps", "buffer_kb"]


@dataclass(frozen=True)
class Block:
    """What an AP sends in a coherence block of APS, and the closed forms for that. Rates are for one AP."""

    scenario: cfemu.Scenario
    bits: int

    @property
    def packet_bits(self) -> int:
        return 2 * self.bits * self.scenario.radio.subcarriers + 8 * (30 + 4)  # The header and the scale.

    @property
    def symbols(self) -> int:
        return BLOCK_SYMBOLS - self.scenario.network.aps

    @property
    def symbol_us(self) -> float:
        radio = self.scenario.radio
        return 1e6 * (1 + radio.cyclic_prefix / radio.subcarriers) / radio.subcarrier_spacing_hz

    @property
    def peak_mbps(self) -> float:
        return self.packet_bits / self.symbol_us

    @property
    def mean_mbps(self) -> float:
        """With the one symbol of its pilots."""
        return self.peak_mbps * (self.symbols + 1) / BLOCK_SYMBOLS

    @property
    def window_us(self) -> float:
        return 1e3 * self.scenario.data.window_ms

    @property
    def in_time_mbps(self) -> float:
        """The last packet of a block just meets its window, and the queue is empty before the next block's data."""
        last_due_us = (self.symbols - 1) * self.symbol_us
        return max(self.symbols * self.packet_bits / (last_due_us + self.window_us), self.mean_mbps)

    def backlog_kb(self, layout: str, rate_mbps: float) -> float:
        """The longest queue if nothing is dropped. A chain's link gets at most one AP more than it can send."""
        excess_mbps = LAYOUTS[layout] * (self.peak_mbps - rate_mbps)
        if layout == "chain":
            excess_mbps = min(excess_mbps, self.peak_mbps)
        return excess_mbps * self.symbols * self.symbol_us / 8e3

    def room_kb(self, packets: float) -> float:
        """With a byte to spare, so that rounding cannot cost a packet."""
        return (packets * self.packet_bits / 8 + 1) / 1e3

    def whole_packets_kb(self, size_kb: float) -> float:
        return self.room_kb(math.ceil(8e3 * size_kb / self.packet_bits))


def measure_points(base: cfemu.Scenario, points: pd.DataFrame, drops: int, symbols: int) -> pd.DataFrame:
    def settings_of(run: Any) -> Settings:
        link = {"rate_mbps": LAYOUTS[run.layout] * run.rate_mbps}
        trunk = {"rate_mbps": GROUP * run.rate_mbps}
        if run.buffer_kb < math.inf:
            link["buffer_kb"] = run.buffer_kb
            # The packets of a symbol reach a switch together, so it has room for one of each AP.
            trunk["buffer_kb"] = Block(base, run.bits).room_kb(GROUP)
        fronthaul = {
            "star": link,
            "tree": {"topology": "tree", **link, "trunk": trunk},
            "tree, fast access": {"topology": "tree", "rate_mbps": FAST_MBPS, "trunk": link},
            "chain": {"topology": "chain", **link},
        }[run.layout]
        data = {"data.quantiser": "uniform", "data.bits": run.bits, "data.symbols": symbols}
        return data | {"fronthaul": fronthaul | {"discard": run.discard}}

    return measure(base, on_drops(points, drops), settings_of)


def with_best_buffers(base: cfemu.Scenario, points: pd.DataFrame) -> pd.DataFrame:
    """Each point with the buffer that lets most packets be on time. That is timing alone, so one symbol will do.

    A buffer a little below the window's worth drops a packet at once that would be late only at a later link.
    """
    tried = []
    for point in points.to_dict("records"):
        block, aps = Block(base, point["bits"]), LAYOUTS[point["layout"]]
        packets = math.floor(point["rate_mbps"] * block.window_us / block.packet_bits)
        sizes_kb = [math.inf, *(block.room_kb(aps * max(packets - fewer, 1)) for fewer in (1, 2, 3))]
        tried += [point | {"buffer_kb": size_kb} for size_kb in sizes_kb]
    runs = measure_points(base, pd.DataFrame(tried), drops=1, symbols=1)
    return runs.loc[runs.groupby([*DESIGN, "rate_mbps"], sort=False)["missed_percent"].idxmin(), POINT]


def least(curve: pd.DataFrame, x: str) -> pd.Series:
    """Where the lines through the points first reach 95 %, and those through the ends of their intervals."""

    def crossing(percent: np.ndarray) -> float:
        first = int(np.argmax(percent >= KEPT_PERCENT))
        # At index 0 the points do not enclose it.
        bracket = slice(first - 1, first + 1)
        return float(np.interp(KEPT_PERCENT, percent[bracket], curve[x].iloc[bracket])) if first else math.nan

    percent, ci95 = curve["percent"].to_numpy(), curve["percent_ci95"].to_numpy()
    return pd.Series({"least": crossing(percent), "from": crossing(percent + ci95), "to": crossing(percent - ci95)})


def rates_and_buffers(base: cfemu.Scenario, ideal: cfemu.Scenario, drops: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The measured points, and a row for each least rate and buffer with its closed form."""
    # A queue drops the last packets of a block. A few symbols would hit or miss these, so all are computed.
    symbols = Block(base, WIDTHS[0]).symbols
    references = measure(ideal, on_drops(pd.DataFrame(index=[0]), drops), lambda _: {"data.symbols": symbols})
    reference_mbps = references.set_index("seed")["throughput_mbps"].rename("reference_mbps")

    def curves(points: pd.DataFrame, x: str) -> tuple[pd.DataFrame, pd.DataFrame]:
        runs = measure_points(base, points, drops, symbols).join(reference_mbps, on="seed")
        points = summarise(runs, POINT).assign(varied=x)
        found = points.set_index(DESIGN).groupby(DESIGN, sort=False).apply(least, x).reset_index()
        return points, found.assign(varied=x)

    def at_rates(designs: list[tuple[str, int, str]]) -> pd.DataFrame:
        rows = [(*each, share * Block(base, each[1]).in_time_mbps) for each in designs for share in RATE_SHARES]
        return pd.DataFrame(rows, columns=[*DESIGN, "rate_mbps"])

    tuned = with_best_buffers(base, at_rates([(layout, bits, "expired") for layout in LAYOUTS for bits in WIDTHS]))
    by_rate, rates = curves(tuned, "rate_mbps")
    if rates["least"].isna().all():
        raise SystemExit(f"no rate keeps {KEPT_PERCENT} % of this network with {WIDTHS[-1]} bits or fewer")
    best = rates.loc[rates.dropna(subset="least").groupby("layout", sort=False)["least"].idxmin()]

    plain = at_rates([(each.layout, each.bits, "never") for each in best.itertuples()]).assign(buffer_kb=math.inf)
    by_plain_rate, plain_rates = curves(plain, "rate_mbps")
    rates = pd.concat([rates, plain_rates])
    rates["closed_form"] = [Block(base, bits).in_time_mbps for bits in rates["bits"]]

    # Whole packets make steps, which the lines cut. So the buffers get the next whole Mbit/s that is seen to suffice.
    best = best[DESIGN].assign(rate_mbps=np.ceil(best["least"]))
    while True:
        tuned = with_best_buffers(base, best)
        falls_short = curves(tuned, "rate_mbps")[0]["percent"].to_numpy() < KEPT_PERCENT
        if not falls_short.any():
            break
        best["rate_mbps"] += falls_short
    best["closed_form"] = [Block(base, b.bits).backlog_kb(b.layout, b.rate_mbps) for b in best.itertuples()]
    sizes = best.merge(pd.DataFrame({"share": BUFFER_SHARES}), how="cross")
    sizes["buffer_kb"] = [Block(base, s.bits).whole_packets_kb(s.share * s.closed_form) for s in sizes.itertuples()]
    # A tree has a narrow range of good sizes, which these steps could miss.
    sizes = pd.concat([sizes[POINT], tuned]).query("buffer_kb < inf")
    by_buffer, buffers = curves(sizes.drop_duplicates().sort_values("buffer_kb"), "buffer_kb")
    summary = pd.concat([rates, buffers.merge(best)])[
        ["varied", *DESIGN, "rate_mbps", "least", "from", "to", "closed_form"]
    ]
    return pd.concat([by_rate, by_plain_rate, by_buffer]), summary


def failed_trunks(base: cfemu.Scenario, drops: int) -> pd.DataFrame:
    """A row for each wiring, drop, failed trunk and UE, with its throughput then and in the same round without that.

    The network stands and has its plan from round 0. Then each full switch loses its trunk for one round.
    """
    aps, trunks = base.network.aps, base.network.aps // GROUP
    # The APs' places are random, so those with consecutive indices are no neighbours.
    scattered = [{"node": f"ap{ap}", "to": f"switch{ap // GROUP}"} for ap in range(aps)]
    scattered += [{"node": switch, "to": "cpu"} for switch in sorted({link["to"] for link in scattered})]
    wirings = {"neighbours": {"topology": "tree"}, "scattered": {"links": scattered}}
    events = [{"round": 1 + k, "link": f"switch{k}", "state": "down"} for k in range(trunks)]
    events += [{"round": 2 + k, "link": f"switch{k}", "state": "up"} for k in range(trunks - 1)]
    standing = {"mobility.speed_mps": 0, "rounds": 1 + trunks, "data.quantiser": "uniform", "data.bits": 5}

    def ues(seed: int, changes: Settings) -> pd.DataFrame:
        result = cfemu.run(base.replace(standing | changes | {"seed": seed}), mode="inprocess", links=True)
        rows = [pd.DataFrame(each["ues"]).assign(trunk=k) for k, each in enumerate(result["rounds"][1:])]
        return pd.concat(rows, ignore_index=True)[["trunk", "ue", "throughput_mbps"]].assign(seed=seed)

    rows = []
    for seed in range(1, drops + 1):
        whole_mbps = ues(seed, {})["throughput_mbps"]
        for wiring, fronthaul in wirings.items():
            failed = ues(seed, {"fronthaul": fronthaul, "events": events})
            rows.append(failed.assign(wiring=wiring, reference_mbps=whole_mbps)[whole_mbps > 0])
    return pd.concat(rows).eval("percent = 100 * throughput_mbps / reference_mbps")


def cost_of_a_trunk(ues: pd.DataFrame) -> pd.DataFrame:
    """Means over the drops, with their intervals, for each wiring and for the paired difference."""

    def of_drop(rows: pd.DataFrame) -> pd.Series:
        return pd.Series(
            {
                "throughput_lost_percent": 100 * (1 - rows["throughput_mbps"].sum() / rows["reference_mbps"].sum()),
                "ues_losing_a_tenth_percent": 100 * (rows["percent"] < 90).mean(),
                "ues_losing_half_percent": 100 * (rows["percent"] < 50).mean(),
                "ues_losing_all_percent": 100 * (rows["percent"] == 0).mean(),
                "kept_p5_percent": rows["percent"].quantile(0.05),
            }
        )

    drops = ues.groupby(["wiring", "seed"])[["throughput_mbps", "reference_mbps", "percent"]].apply(of_drop)
    cases = {wiring: drops.loc[wiring] for wiring in WIRING_LABELS}
    cases["difference"] = cases["neighbours"] - cases["scattered"]
    columns = {}
    for name, case in cases.items():
        columns |= {name: case.mean(), f"{name}_ci95": case.apply(half_width)}
    return pd.DataFrame(columns).rename_axis("figure").reset_index()


def plot(base: cfemu.Scenario, points: pd.DataFrame, ues: pd.DataFrame) -> plt.Figure:
    figure, panels = plt.subplot_mosaic("RR;BT", figsize=(PAGE_INCHES, 5.6), layout="constrained")
    by_rate, by_buffer, by_ue = panels.values()
    for (x, layout, _), curve in points[points["discard"] == "expired"].groupby(["varied", "layout", "bits"]):
        # The chain's rates lie on those of a trunk, so it is drawn on top.
        look = line_look(list(LAYOUTS).index(layout), dashed=layout == "chain") | {"zorder": 2 + (layout == "chain")}
        panel, label = (by_rate, None) if x == "rate_mbps" else (by_buffer, layout.capitalize())
        panel.errorbar(curve[x], curve["percent"], curve["percent_ci95"], label=label, **look)
    for bits in WIDTHS:
        rate_mbps = Block(base, bits).in_time_mbps
        by_rate.axvline(rate_mbps, color="grey", linestyle=":")
        by_rate.text(rate_mbps, 0.03, f" {bits} bits", transform=by_rate.get_xaxis_transform())
    for panel in (by_rate, by_buffer):
        panel.axhline(KEPT_PERCENT, color="black", linestyle="-.", linewidth=0.6)
        panel.set(ylabel="Throughput (% of ideal)")
    by_rate.set(
        title="Rate, with the closed form for no late packet dotted",
        xlabel="A link's rate for each AP that it carries (Mbit/s)",
    )
    figure.legend(*by_buffer.get_legend_handles_labels(), loc="outside upper center", ncols=len(LAYOUTS))
    by_buffer.set(title="Buffer, at the least rate", xlabel="A link's buffer (kB)", xscale="log")
    by_buffer.set_xticks([2, 4, 8, 16, 32], ["2", "4", "8", "16", "32"])
    by_buffer.minorticks_off()
    for (wiring, rows), dashes in zip(ues.groupby("wiring"), ("-", "--"), strict=True):
        kept_percent = np.arange(101)
        share = [100 * (rows["percent"] <= each).mean() for each in kept_percent]
        by_ue.plot(kept_percent, share, dashes, color="black", label=WIRING_LABELS[wiring])
    by_ue.set(title="One failed trunk", xlabel="Throughput that a UE keeps (%)", ylabel="UEs that keep no more (%)")
    by_ue.set(yscale="log", ylim=(0.1, 100))
    by_ue.yaxis.set_major_formatter("{x:g}")
    by_ue.legend(loc="upper left")
    return figure


def main(drops: int, aps: int, ues: int, window_ms: float, out: Path) -> None:
    ideal = network(aps, ues).replace({"data.split": "7.2"})
    base = ideal.replace({"data.window_ms": window_ms})
    points, summary = rates_and_buffers(base, ideal, drops)
    failures = failed_trunks(ideal, drops)
    publish(out, "data_fronthaul", plot(base, points, failures), points, summary)
    cost = cost_of_a_trunk(failures)
    cost.to_csv(out / "data_fronthaul_trunk.csv", index=False)
    print(cost.to_string(index=False, float_format="{:.2f}".format))


if __name__ == "__main__":
    parser = parser_of(__doc__, "data-fronthaul", drops=10)
    parser.add_argument("--window-ms", type=float, default=0.5)
    arguments = parser.parse_args()
    if not GROUP <= arguments.aps < BLOCK_SYMBOLS:
        parser.error(f"--aps must fill a switch of {GROUP}, and their training must leave data in a block")
    if not arguments.window_ms > 0:
        parser.error("--window-ms must be above 0")
    main(**vars(arguments))
