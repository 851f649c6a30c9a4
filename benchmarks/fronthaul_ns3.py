"""Builds and runs `fronthaul_ns3.cc`. That needs g++ and Debian's libns3-dev."""

import subprocess
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple


class Link(NamedTuple):
    """`above` is the index of the next link towards the CPU, or −1. AP l sends on link l."""

    above: int
    rate_mbps: float
    delay_ns: int
    buffer_bytes: int


class Played(NamedTuple):
    """`figures` has `arrived`, `longest_ns` and `summed_ns` for each AP, and `dropped` for each link."""

    hops: int
    seconds: float
    figures: dict[str, list[int]]


class NoNs3Error(Exception):
    pass


def build(folder: Path) -> Path:
    program, libraries = folder / "fronthaul_ns3", ["-lns3-point-to-point", "-lns3-network", "-lns3-core"]
    command = ["g++", "-O2", "-std=c++17", Path(__file__).with_suffix(".cc"), "-o", program, *libraries]
    try:
        subprocess.run(command, check=True, capture_output=True, text=True)
    except (FileNotFoundError, subprocess.CalledProcessError) as error:
        reason = (getattr(error, "stderr", "") or str(error)).splitlines()[0]
        raise NoNs3Error(f"ns-3 is not installed, or cannot be built: apt install g++ libns3-dev ({reason})") from None
    return program


def play(
    program: Path,
    links: Sequence[Link],
    aps: int,
    packets: Iterable[Sequence[int]],
    direction: str = "up",
    counted_ns: tuple[int, int] = (0, 2**62),
) -> Played:
    """`packets` are rows of AP, time and bytes, by time. The figures are of those that are due within `counted_ns`."""
    tree = [(above, round(rate_mbps * 1e6), delay_ns, size) for above, rate_mbps, delay_ns, size in links]
    rows = [(len(links), aps, int(direction == "down"), *counted_ns), *tree, *packets]
    text = "".join(" ".join(map(str, row)) + "\n" for row in rows)
    hops, seconds, *rest = subprocess.run(
        [program], input=text, check=True, capture_output=True, text=True
    ).stdout.split()
    numbers = list(map(int, rest))
    figures = {name: numbers[at : 3 * aps : 3] for at, name in enumerate(("arrived", "longest_ns", "summed_ns"))}
    return Played(int(hops), float(seconds), figures | {"dropped": numbers[3 * aps :]})
