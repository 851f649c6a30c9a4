"""Two fixed trees with their traffic, for ns-3. `python -m tests.fronthaul.ns3` has it rewrite its figures."""

import itertools
import json
import tempfile
from pathlib import Path

from benchmarks import fronthaul_ns3
from benchmarks.fronthaul_ns3 import Link

APS, UES = 6, 20
# A data packet: 64 values of twice 5 bits, a scale and a header.
DATA_BYTES = 80 + 4 + 30
# What a report holds beside its pilots: a header, a count, and for each UE its index and an MSE.
REPORT_BYTES = (22 + 6 + UES * 21) // 8
# At 100 kHz a symbol with its prefix takes a whole number of nanoseconds.
SPACING_HZ, SYMBOL_NS, BLOCK_SYMBOLS = 100e3, 12_500, 100
COUNTED_BLOCK = 20

# ns-3 rounds a sending time to the nearest nanosecond, and cfemu up. At these rates a byte takes a whole number.
# With these delays no two packets reach a queue together, which cfemu would put in a random order.
TREES = {
    "switches": [
        Link(6, 80, 1003, 1100),
        Link(6, 100, 2012, 1000),
        Link(6, 160, 317, 1000),
        Link(7, 80, 4129, 1000),
        Link(7, 100, 541, 1000),
        Link(8, 64, 757, 400),
        Link(8, 200, 3001, 1400),
        Link(8, 250, 7000, 2000),
        Link(-1, 400, 20_000, 700),
    ],
    "chains": [
        Link(-1, 200, 5000, 800),
        Link(0, 160, 1003, 800),
        Link(1, 64, 2011, 500),
        Link(-1, 250, 900, 1000),
        Link(3, 125, 3007, 600),
        Link(4, 80, 419, 1000),
    ],
}


def fronthaul(tree):
    """The tree as a scenario's section. Link l is that of AP l, and the others are of switches."""
    names = [f"ap{link}" if link < APS else f"hall{link}" for link in range(len(TREES[tree]))] + ["cpu"]
    links = [
        {"node": name, "to": names[above], "rate_mbps": rate_mbps, "delay_ms": delay_ns / 1e6, "buffer_kb": size / 1e3}
        for name, (above, rate_mbps, delay_ns, size) in zip(names, TREES[tree], strict=False)
    ]
    return {"links": links, "discard": "never"}


def bursts():
    """Rows of AP, time and bytes. Each AP sends packets of 60 to 259 bytes, in bursts with pauses between them."""
    return [
        (ap, 10_000 * step + 1370 * ap, 60 + (37 * step + 91 * ap) % 200)
        for step in range(600)
        for ap in range(APS)
        if (step + 7 * ap) % 50 < 32
    ]


def blocks():
    """The same for coherence blocks. AP l sends its pilots after symbol l, and all send after each data symbol.

    The counted block also has the reports. No data wait when they come, so their priority does not matter.
    """
    rows = []
    for symbol, ap in itertools.product(range((COUNTED_BLOCK + 3) * BLOCK_SYMBOLS), range(APS)):
        block, place = divmod(symbol, BLOCK_SYMBOLS)
        if (block, place) == (COUNTED_BLOCK, ap):
            rows.append((ap, (symbol + 1) * SYMBOL_NS, REPORT_BYTES))
        if place >= APS or place == ap:
            rows.append((ap, (symbol + 1) * SYMBOL_NS, DATA_BYTES))
    return rows


if __name__ == "__main__":
    counted_ns = tuple((COUNTED_BLOCK * BLOCK_SYMBOLS + symbols) * SYMBOL_NS for symbols in (APS + 1, BLOCK_SYMBOLS))
    with tempfile.TemporaryDirectory() as folder:
        program, figures = fronthaul_ns3.build(Path(folder)), {}
        for name, links in TREES.items():
            for direction in ("up", "down"):
                figures[f"{name}, {direction}"] = fronthaul_ns3.play(program, links, APS, bursts(), direction).figures
            figures[f"{name}, block"] = fronthaul_ns3.play(program, links, APS, blocks(), "up", counted_ns).figures
    lines = ",\n".join(f" {json.dumps(name)}: {json.dumps(each)}" for name, each in figures.items())
    (Path(__file__).parents[1] / "references" / "ns3.json").write_text(f"{{\n{lines}\n}}\n")
