"""Draws the pictures of docs/getting-started.md from runs of examples/small.toml, and that of docs/fronthaul.md.

python docs/scripts/pictures.py [--out docs/images]
"""

import argparse
import json
import shutil
import tempfile
import tomllib
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

import cfemu
from cfemu.output.figures import COLOURS
from cfemu_shared.phy.pilots import base_pilot

ROOT = Path(__file__).parents[2]
SMALL = cfemu.Scenario.load(ROOT / "examples" / "small.toml")
SUBCARRIERS = SMALL.radio.subcarriers
AP = 0

# With the scenario's seed and this loss, round 1 loses the grant from `AP` to this UE, and no other of its grants.
LOSS, UNLUCKY_UE = 0.25, 2

GREY = "#555555"
STYLE = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 130,
}


def delay_profile(step):
    """What the AP makes of its samples: it drops the prefix, takes the FFT, divides by the pilot and goes back."""
    symbol = step.received(AP)[0, SMALL.radio.cyclic_prefix :]
    return np.fft.ifft(np.fft.fft(symbol, norm="ortho") / base_pilot(SUBCARRIERS))


def links_of_the_ap(step):
    return list(step.links[step.links["ap"] == AP].itertuples())


def draw_channel(axes, step, ue, first_tap, width=0.8):
    magnitudes = np.abs(step.true_cir(ue, AP)[0])
    axes.bar(first_tap + np.arange(len(magnitudes)), magnitudes, width=width, color=COLOURS[ue])


def draw_windows(axes, step, label):
    """The windows in which the AP looks, each with `label(link)`, and the profile that it finds there."""
    for link in links_of_the_ap(step):
        start, colour = link.offset - 0.5, COLOURS[link.ue]
        axes.axvspan(start, start + link.taps, color=colour, alpha=0.13, linewidth=0)
        place = {"ha": "center", "va": "top", "transform": axes.get_xaxis_transform()}
        axes.text(start + link.taps / 2, 0.97, label(link), color=colour, weight="bold", fontsize=9, **place)
    axes.plot(np.abs(delay_profile(step)), "o", color="black", markersize=3)
    axes.set(xlim=(-1, SUBCARRIERS), ylabel="Magnitude")
    axes.margins(y=0.45)


def explain_marks(axes):
    bars = Patch(color=GREY, label="true channel")
    dots = Line2D([], [], marker="o", markersize=3, color="black", linestyle="", label="seen by the AP")
    axes.legend(handles=[bars, dots], loc="upper right", frameon=False, fontsize=9)


def shared_symbol():
    with cfemu.Emulator(SMALL, mode="inprocess") as network:
        step = network.step()
    links = links_of_the_ap(step)
    figure = Figure(figsize=(8.5, 7))
    top, middle, bottom = figure.subfigures(3, height_ratios=[1, 0.9, 1.4])
    heading = {"x": 0.01, "ha": "left", "fontsize": 11}

    top.suptitle("1. Four UEs have channels to AP 0. Each begins at delay 0, so they would overlap.", **heading)
    panels = top.subplots(1, len(links), sharex=True, sharey=True)
    for axes, link in zip(panels, links, strict=True):
        draw_channel(axes, step, link.ue, first_tap=0)
        axes.set_title(f"UE {link.ue}: {link.taps} taps", color=COLOURS[link.ue], weight="bold", fontsize=9)
        axes.set_xlabel("Delay (taps)")
    panels[0].set_ylabel("Magnitude")

    middle.suptitle(
        "2. All four send the same pilot at once, each with its phase shift. AP 0 hears the sum.", **heading
    )
    axes = middle.subplots()
    axes.plot(np.abs(step.received(AP)[0]), ".-", color="black", linewidth=0.8)
    axes.axvspan(-0.5, SMALL.radio.cyclic_prefix - 0.5, color=GREY, alpha=0.13, linewidth=0)
    axes.text(0, 0.85, "cyclic prefix", color=GREY, fontsize=9, transform=axes.get_xaxis_transform())
    axes.set(xlabel="Time (samples)", ylabel="Magnitude", ylim=(0, None), xmargin=0.01)

    bottom.suptitle("3. After an FFT, a division by the pilot and an IFFT, the channels lie side by side.", **heading)
    axes = bottom.subplots()
    for link in links:
        draw_channel(axes, step, link.ue, link.offset)
    draw_windows(axes, step, lambda link: f"UE {link.ue}\noffset {link.offset}")
    axes.set_xlabel("Delay (taps)")
    explain_marks(axes)
    axes.text(0.88, 0.15, "free taps:\nnoise alone", color=GREY, fontsize=9, ha="center", transform=axes.transAxes)
    return figure


def one_round():
    with tempfile.TemporaryDirectory() as folder:
        result = cfemu.run(SMALL, mode="inprocess", out=folder, trace=True)
        messages = [json.loads(line) for line in Path(folder, "trace.jsonl").read_text().splitlines()]
    links = pd.DataFrame(result["rounds"][0]["links"])
    figure = Figure(figsize=(8.5, 7))
    plan, timeline = figure.subplots(2, height_ratios=[1, 1.7])
    draw_plan(plan, links)
    draw_timeline(timeline, messages, links)
    return figure


def draw_plan(axes, links):
    aps, ues = np.array(SMALL.network.ap_positions)[:, :2], np.array(SMALL.network.ue_positions)[:, :2]
    for link in links.itertuples():
        ends = np.array([aps[link.ap], ues[link.ue]])
        axes.plot(*ends.T, color=COLOURS[link.ue])
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        axes.text(*ends.mean(axis=0), f"offset {link.offset}", ha="center", va="center", fontsize=8, bbox=backing)
    for name, positions, marker, colours in (("AP", aps, "^", ["black"] * len(aps)), ("UE", ues, "o", COLOURS)):
        for index, position in enumerate(positions):
            axes.plot(*position, marker, color=colours[index], markersize=9)
            nudge_points = (5, -16) if name == "AP" else (-28, 7)
            axes.annotate(f"{name} {index}", position, nudge_points, textcoords="offset points")
    axes.set(title="The CPU decides who serves whom, and with which offset", xlabel="x (m)", ylabel="y (m)")
    axes.margins(x=0.08, y=0.2)


def draw_timeline(axes, messages, links):
    nodes = ["cpu", *(f"ap{ap}" for ap in range(SMALL.network.aps)), *(f"ue{ue}" for ue in range(SMALL.network.ues))]
    for row in range(len(nodes)):
        axes.axhline(row, color="#dddddd", linewidth=1, zorder=0)

    def arrow(sender, sent_ms, receiver, arrival_ms, colour):
        shape = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", (arrival_ms, nodes.index(receiver)), (sent_ms, nodes.index(sender)), arrowprops=shape)

    for message in (message for message in messages if message["kind"] != "ack"):
        receiver = message["receiver"]
        colour = COLOURS[int(receiver.removeprefix("ue"))] if message["kind"] == "grant" else GREY
        arrow(message["sender"], message["time_ms"], receiver, message["arrival_ms"], colour)

    # The slots last microseconds, and are drawn apart so that both can be seen.
    deadline_ms, slot_gap_ms = SMALL.timing.deadline_ms, 0.2
    for (ap, slot), senders in links.groupby(["ap", "slot"])["ue"]:
        time_ms = deadline_ms - slot_gap_ms * (links["slot"].max() - slot)
        arrow(f"ue{senders.max()}", time_ms, f"ap{ap}", time_ms, "black")
        for ue in senders:
            axes.plot(time_ms, nodes.index(f"ue{ue}"), "o", color=COLOURS[ue], zorder=4)

    for time_ms, text in ((0.55, "1. Allocations"), (2.2, "2. Grants"), (4.8, "3. Pilots"), (5.8, "4. Reports")):
        axes.text(time_ms, -0.45, text, ha="center", weight="bold")
    axes.set_yticks(range(len(nodes)), [f"{node[:2].upper()} {node[2:]}" if node != "cpu" else "CPU" for node in nodes])
    axes.set(xlim=(-0.1, 6.4), ylim=(len(nodes) - 0.6, -1.1), xlabel="Emulated time (ms)")
    axes.set_title("The decision travels to the UEs, and the estimates are reported back")


def after_joining(newcomer, loss):
    """Round 1 of a network at rest, in which `newcomer` is switched on, and the control channel has `loss`."""
    events = [
        {"round": 0, "ue": newcomer, "state": "down"},
        {"round": 1, "ue": newcomer, "state": "up"},
        {"round": 1, "set": {"control.loss": loss}},
    ]
    scenario = SMALL.replace({"rounds": 2, "mobility.speed_mps": 0, "events": events})
    with cfemu.Emulator(scenario, mode="inprocess") as network:
        return network.step(), network.step()


def lost_offset_cases():
    """For each panel: its title, the round, and the offset with which each UE sends to the AP."""
    for title, newcomer, loss in (
        ("All grants arrive.", 0, 0),
        (f"The first grant of UE {UNLUCKY_UE} is lost. It stays silent.", UNLUCKY_UE, LOSS),
        (f"UE 0 joins, so all windows move. UE {UNLUCKY_UE} loses its new grant, and keeps its old offset.", 0, LOSS),
    ):
        before, step = after_joining(newcomer, loss)
        held = {link.ue: link.offset for link in links_of_the_ap(before)}
        held |= {link.ue: link.offset for link in links_of_the_ap(step) if link.state == "ok"}
        yield title, step, held


def lost_offset():
    figure = Figure(figsize=(8.5, 7.5))
    panels = figure.subplots(3, sharex=True, sharey=True)
    for axes, (title, step, held) in zip(panels, lost_offset_cases(), strict=True):
        for ue, offset in held.items():
            # Narrow, so that the neighbour whom it hits can still be seen.
            draw_channel(axes, step, ue, offset, width=0.4 if ue == UNLUCKY_UE else 0.8)
        draw_windows(axes, step, lambda link: f"UE {link.ue}: {link.state}\nMSE {link.mse:.2g}")
        axes.set_title(title)
    explain_marks(panels[0])
    panels[-1].set_xlabel("Delay at AP 0 (taps)")
    return figure


def first_study(path):
    """The plot that the page's sweep writes."""
    grid = {"control.loss": [0.001, 0.01, 0.1], "control.retries": [0, 2]}
    with tempfile.TemporaryDirectory() as folder:
        cfemu.sweep("paper", grid, metrics=["mse", "control_bits"], drops=30, out=folder, workers=1)
        shutil.copy(Path(folder, "sweep.png"), path)


def fronthaul_map(path):
    """The map that the first scenario of the page gives."""
    page = (ROOT / "docs" / "fronthaul.md").read_text(encoding="utf-8")
    scenario = tomllib.loads(page.partition("```toml")[2].partition("```")[0])
    with tempfile.TemporaryDirectory() as folder:
        cfemu.run(scenario, mode="inprocess", out=folder)
        shutil.copy(Path(folder, "fronthaul_map.png"), path)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "docs" / "images")
    folder = parser.parse_args().out
    folder.mkdir(parents=True, exist_ok=True)
    with mpl.rc_context(STYLE):
        for draw in (shared_symbol, one_round, lost_offset):
            draw().savefig(folder / f"{draw.__name__}.png")
    first_study(folder / "first_study.png")
    fronthaul_map(folder / "fronthaul_map.png")


if __name__ == "__main__":
    main()
