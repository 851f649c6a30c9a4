"""The packet network: hops a second against ns-3, the time of a hop at many sizes, and whole rounds with data.

Times are processor times, and the best of some turns. The engine's include making its packets from a list of APs,
times and sizes, its log of every hop, and each AP's figures from that log. Those of ns-3 are of `Simulator::Run`, in
which it makes its packets and sums up. Neither includes setting up the tree.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import fronthaul_ns3
import numpy as np
from fronthaul_ns3 import Link, NoNs3Error

import cfemu
from cfemu.inprocess import records
from cfemu_cpu.fronthaul.emulated import network_of
from cfemu_cpu.fronthaul.network import Network
from cfemu_cpu.fronthaul.packets import Packets
from cfemu_cpu.fronthaul.queues import NEVER_NS
from cfemu_shared.scenario.script import Script
from cfemu_shared.world.drop import Site
from cfemu_shared.world.outages import Outages

# Packets of 5 bits a value, at the default waveform. A block has 75 symbols of training, in which no data are sent.
PACKET_BYTES, SYMBOL_NS, DATA_SYMBOLS, BLOCK_SYMBOLS = 114, 10_417, 125, 200
GROUP, TURNS, TARGET = 8, 5, 10
LAYOUTS = ("star", "tree", "chain")
IMPAIRED = {"jitter_ms": 0.02, "loss": 0.01, "burst_length": 3}

DATA = {"radio.powers": "absolute", "data": {"split": "7.2", "quantiser": "uniform", "bits": 5}}
TREE = {"topology": "tree", "rate_mbps": 100, "trunk": {"rate_mbps": 700}}
ROUNDS = {
    "ideal": {},
    "star at 64 Mbit/s": {"rate_mbps": 64},
    "tree, trunks at 700 Mbit/s": TREE,
    "the same with jitter and background": TREE
    | {"trunk": {"rate_mbps": 1000, "background_mbps": 300, "jitter_ms": 0.02}},
    "chains at 700 Mbit/s": {"topology": "chain", "rate_mbps": 700},
    "tree, trunks overloaded": TREE | {"trunk": {"rate_mbps": 300}},
    "the same, never discarding": TREE | {"trunk": {"rate_mbps": 300}, "discard": "never"},
}


def links_of(layout: str, aps: int) -> list[Link]:
    """The busiest links are a little slower than the data, so their queues fill in each block, and overflow."""
    if layout == "star":
        return [Link(-1, 80, 1000 + ap, 1200) for ap in range(aps)]
    if layout == "chain":
        return [Link(ap - 1 if ap % GROUP else -1, 640, 1001 + 7 * (ap % GROUP), 9000) for ap in range(aps)]
    access = [Link(aps + ap // GROUP, 100, 1000 + ap % GROUP, 1200) for ap in range(aps)]
    return access + [Link(-1, 640, 5000, 9000)] * -(-aps // GROUP)


def network(links: list[Link], aps: int, **keys: Any) -> Network:
    names = [f"ap{link}" if link < aps else f"switch{link}" for link in range(len(links))] + ["cpu"]
    listed = [
        {"node": name, "to": names[above], "rate_mbps": rate_mbps, "delay_ms": delay_ns / 1e6, "buffer_kb": size / 1e3}
        for name, (above, rate_mbps, delay_ns, size) in zip(names, links, strict=False)
    ]
    scenario = cfemu.Scenario(network={"aps": aps, "ues": 1}, fronthaul={"links": listed} | keys)
    return network_of(Site(scenario).drop(0), Outages.at(0, Script(scenario)), 0)


def traffic(aps: int, blocks: int) -> np.ndarray:
    """The AP, time and bytes of each packet. Shape (3, packets)."""
    symbols = (BLOCK_SYMBOLS * np.arange(blocks)[:, None] + np.arange(DATA_SYMBOLS)).ravel()
    return np.array(np.broadcast_arrays(np.arange(aps), SYMBOL_NS * symbols[:, None], PACKET_BYTES)).reshape(3, -1)


def carry(over: Network, offered: np.ndarray) -> tuple[int, dict[str, list[int]]]:
    """The hops that were played, and the figures that ns-3 gives."""
    (ap, due_ns, size), count, aps = offered, offered.shape[1], over.tree.aps
    keys = np.zeros(count, np.int64), np.arange(count)
    packets = Packets(ap, due_ns, 8 * size, np.full(count, NEVER_NS), *keys, 0, np.ones(count, bool), controls=0)
    hops = over.carry(packets, "up", over.links.idle_queues())
    arrived = np.flatnonzero(hops.crossed & hops.is_last)
    packet, longest_ns = hops.packet[arrived], np.zeros(aps, np.int64)
    sender, delay_ns = ap[packet], hops.arrival_ns[arrived] - due_ns[packet]
    np.maximum.at(longest_ns, sender, delay_ns)
    figures = {
        "arrived": np.bincount(sender, minlength=aps),
        "longest_ns": longest_ns,
        "summed_ns": np.bincount(sender, delay_ns, aps),
        "dropped": np.bincount(hops.link[~hops.was_sent], minlength=len(over.tree.names)),
    }
    return len(hops), {name: column.tolist() for name, column in figures.items()}


def seconds(job: Callable[[], object]) -> float:
    start_s = time.process_time()
    job()
    return time.process_time() - start_s


def best_s(job: Callable[[], object], turns: int = TURNS) -> float:
    return min(seconds(job) for _ in range(turns))


def against_ns3(program: Path) -> None:
    print(f"Million hops a second, with 75 APs and 8 blocks. The target is {TARGET}× ns-3.")
    offered = traffic(75, 8)
    for layout in LAYOUTS:
        links = links_of(layout, 75)
        job = partial(carry, network(links, 75), offered)
        (hops, figures), ours_s, theirs_s = job(), [], []
        for _ in range(TURNS):
            played = fronthaul_ns3.play(program, links, 75, offered.T.tolist())
            assert (played.hops, played.figures) == (hops, figures), "ns-3 has other hops, delays or drops"
            theirs_s.append(played.seconds)
            ours_s.append(best_s(job, 2))
        ours, theirs, dropped = hops / min(ours_s) / 1e6, hops / min(theirs_s) / 1e6, sum(figures["dropped"])
        print(f"  {layout:6}{hops:9,} hops, {dropped:5,} drops: {ours:5.1f}, ns-3 {theirs:4.2f}, {ours / theirs:4.1f}×")


def scaling() -> None:
    sizes = [(75, 2), (75, 8), (75, 32), (75, 80), (750, 8)]
    print("Nanoseconds a hop, for APs × blocks")
    print(" " * 30 + "".join(f"{f'{aps} × {blocks}':>9}" for aps, blocks in sizes) + "   hops in the last")
    for layout, keys in [*((layout, {}) for layout in LAYOUTS), ("tree", IMPAIRED)]:
        print(f"  {layout + ' with jitter and loss' * bool(keys):28}", end="")
        for aps, blocks in sizes:
            job = partial(carry, network(links_of(layout, aps), aps, **keys), traffic(aps, blocks))
            hops, _ = job()
            print(f"{1e9 * best_s(job) / hops:9.0f}", end="", flush=True)
        print(f"{hops:19,}")


def whole_rounds() -> None:
    print("A whole round of paper-fitted with data. Late packets cost new combiners too.")
    runs = {}
    for name, keys in ROUNDS.items():
        runs[name] = records(cfemu.Scenario.load("paper-fitted", DATA | {"fronthaul": keys, "rounds": 2 * TURNS + 1}))
    late = {name: next(run).metrics["packets_late"] for name, run in runs.items()}
    # All runs play the same drops, in turn.
    times_s = np.median([[seconds(partial(next, run)) for run in runs.values()] for _ in range(2 * TURNS)], axis=0)
    for name, time_s in zip(runs, times_s, strict=True):
        print(f"  {name:37}{1e3 * time_s:5.0f} ms, {time_s / times_s[0]:4.2f}× ideal, {late[name]:3} of 900 late")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        try:
            against_ns3(fronthaul_ns3.build(Path(folder)))
        except NoNs3Error as error:
            print(f"No ratio: {error}")
    scaling()
    whole_rounds()
    print("The time and the peak memory at the limits: corners.py fronthaul/")


if __name__ == "__main__":
    main()
