"""This checkout against the first release, in turns: rounds, `cfemu run` and `cfemu reproduce`.

The release is taken from git, and installed once into .venv/released with the versions that it pinned.
"""

import argparse
import io
import re
import statistics
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

RELEASE = "e2e5c5c"
CHECKOUT = Path(__file__).resolve().parents[1]

_ROUND_MS = """
import statistics, sys, cfemu
rounds = cfemu.run({"rounds": 200}, mode=sys.argv[1])["rounds"][1:]
print(1e3 * statistics.median(entry["wire"]["seconds"] for entry in rounds))
"""


class Version(NamedTuple):
    python: Path
    source: Path

    def output(self, *arguments: str) -> str:
        command, folder = [self.python, *arguments], self.source / "benchmarks"
        return subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout

    def round_ms(self, mode: str) -> float:
        return float(self.output("-c", _ROUND_MS, mode))

    def round_and_bare_ms(self) -> list[float]:
        """By its own `radio.py`."""
        line = self.output("-c", "import radio; print(radio.compare({}))")
        return [float(number) for number in re.findall(r"([0-9.]+) ms", line)]

    def command_s(self, *arguments: str) -> float:
        start_s = time.perf_counter()
        self.output("-m", "cfemu", *arguments)
        return time.perf_counter() - start_s

    def reproduce_s(self) -> float:
        with TemporaryDirectory() as out:
            return self.command_s("reproduce", "--out", out)


def installed_release() -> Version:
    folder = CHECKOUT / ".venv" / "released"
    release = Version(folder / "env/bin/python", folder / "source")
    if not (folder / "installed").exists():
        archive = subprocess.run(["git", "archive", RELEASE], cwd=CHECKOUT, check=True, stdout=subprocess.PIPE).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(release.source)
        subprocess.run([sys.executable, "-m", "venv", folder / "env"], check=True)
        pins = str(release.source / "constraints.txt")
        release.output("-m", "pip", "install", "--quiet", "--constraint", pins, "--editable", str(release.source))
        (folder / "installed").touch()
    return release


def in_turns(versions: list[Version], turns: int, measure: Callable[[Version], list[float]]) -> list[list[float]]:
    """For each version, the median of each figure that `measure` gives."""
    by_turn = [[measure(version) for version in versions] for _ in range(turns)]
    return [[statistics.median(samples) for samples in zip(*own, strict=True)] for own in zip(*by_turn, strict=True)]


def show(what: str, before: float, now: float, unit: str) -> None:
    print(f"{what}: {now:.3g} {unit}, against {before:.3g} {unit}: {now / before:.2f}×", flush=True)


def rounds(versions: list[Version]) -> None:
    before, now = in_turns(versions, 5, lambda version: [version.round_ms("inprocess"), version.round_ms("processes")])
    show("a round in-process", before[0], now[0], "ms")
    show("a round over HTTP", before[1], now[1], "ms")
    show("over HTTP, in in-process rounds", before[1] / before[0], now[1] / now[0], "rounds")


def bare(versions: list[Version]) -> None:
    (before_ms, bare_before_ms), (now_ms, bare_now_ms) = in_turns(versions, 5, Version.round_and_bare_ms)
    show("a round, over the release's bare work", before_ms / bare_before_ms, now_ms / bare_before_ms, "times")
    show("a round, over its own bare work", before_ms / bare_before_ms, now_ms / bare_now_ms, "times")


def run(versions: list[Version]) -> None:
    (before_s,), (now_s,) = in_turns(versions, 7, lambda version: [version.command_s("run")])
    show("cfemu run", before_s, now_s, "s")


def reproduce(versions: list[Version]) -> None:
    (before_s,), (now_s,) = in_turns(versions, 1, lambda version: [version.reproduce_s()])
    show("cfemu reproduce", before_s, now_s, "s")


def main() -> None:
    parts = {part.__name__: part for part in (rounds, bare, run, reproduce)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, action="append", help="compare just this")
    wanted = parser.parse_args().only or parts
    versions = [installed_release(), Version(Path(sys.executable), CHECKOUT)]
    for version in versions:
        # Numba compiles once after an install, and neither side should pay for that.
        for scheme in ("aps", "ci"):
            version.command_s("run", "--set", f"scheduler.scheme={scheme}")
    for name in wanted:
        parts[name](versions)


if __name__ == "__main__":
    main()
