"""The fronthaul of round 0, with the loads that the CPU's plan puts on it, and its tree as text."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import pandas as pd

from cfemu.inprocess import records
from cfemu.output.directions import Way, ways_of
from cfemu.output.frames import busier_directions, rows_frame
from cfemu.terminal import printable
from cfemu.wording import counted, percent, scaled, shortened
from cfemu_cpu.instruments.record import CAUSES, Metrics
from cfemu_cpu.node.schemes import scheme_of
from cfemu_cpu.rounds import forecast
from cfemu_shared.scenario import Scenario
from cfemu_shared.scenario.blocks import BUILT_IN
from cfemu_shared.scenario.code import own_names
from cfemu_shared.scenario.scheduler import BUILT_IN_SCHEMES
from cfemu_shared.scenario.script import Script
from cfemu_shared.scenario.wiring import CPU, Wiring, depths

_SCHEME_OF_PILOT = {"shift": "aps", "comb": "ci", "pool": "master-ap"}
# These put as many bits in an allocation as any rule of the user's.
_RULES_OF_EQUAL_BITS = {"uplink": "fractional", "downlink": "max-min"}
_MOST_LINES, _FIRST_LINES = 24, 16
_MOST_INDENTS = 8


@dataclass(frozen=True)
class Forecast:
    """The rows `fronthaul_links` and `aps` that round 0 has if every allocation arrives, and what else is `assumed`.

    `metrics` are those of the data's packets, in the `ways` that have any.
    """

    wiring: Wiring
    links: pd.DataFrame
    aps: pd.DataFrame
    ways: list[Way]
    metrics: Metrics
    assumed: list[str]

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """Raises `InputError` if the run would refuse that round. No code of the user's is called."""
        settings = Script(scenario).settings(0)
        stand_ins, assumed = _stand_ins(settings)
        stand_ins["events"] = [event for event in scenario.events if event.round == 0 and not event.set]
        # Unlike a copy, this holds none of the user's functions.
        settings = Scenario.model_construct(**dict(settings) | stand_ins)
        (record,) = records(settings, rounds=range(1), phases=[forecast])
        links, aps = (rows_frame(name, record.table(name, scenario)) for name in ("fronthaul_links", "aps"))
        return cls(settings.wiring, links, aps, ways_of(settings.data), record.metrics, assumed)

    @property
    def goes_down(self) -> bool:
        return any(way.is_down for way in self.ways)

    @property
    def traffic(self) -> dict[str, pd.DataFrame]:
        """The rows to show, by node, under the end of their title.

        With a downlink these are both directions. Without one, the busier direction says all.
        """
        if self.goes_down:
            return {f" {way}": self.links[self.links["direction"] == way].set_index("node") for way in ("up", "down")}
        return {"": busier_directions(self.links).set_index("node")}


def _stand_ins(settings: Scenario) -> tuple[dict[str, Any], list[str]]:
    """The sections with built-in code in the place of the user's, and in words those changes that bear on a load."""
    sections: dict[str, Any] = {}
    assumed = []
    if settings.scheduler.scheme not in BUILT_IN_SCHEMES:
        scheme = _SCHEME_OF_PILOT[scheme_of(settings.scheduler).pilot]
        sections["scheduler"] = settings.scheduler.model_copy(update={"scheme": scheme})
        assumed.append(f"your scheme serves the links that {scheme} would")
    if data := settings.data:
        blocks: dict[str, Any] = {"processing": None, "estimator": "mmse"}
        if data.quantiser not in BUILT_IN["quantiser"]:
            blocks["quantiser"] = "uniform"
            assumed.append("your quantiser's packets are as large as those of uniform with data.bits")
        sections["data"] = data.model_copy(update=blocks)
    own = own_names(settings)
    if (rates := settings.spectral_efficiency) and any(key.startswith("spectral_efficiency.") for key in own):
        # A power rule asks these blocks for its terms.
        blocks = {"processing": "p-mmse" if rates.is_central else "mr", "estimator": None}
        sections["spectral_efficiency"] = rates.model_copy(update=blocks)
    rules = {way: rule for way, rule in _RULES_OF_EQUAL_BITS.items() if f"power.{way}" in own}
    sections["power"] = settings.power.model_copy(update=rules)
    return sections, assumed


def outline(found: Forecast) -> str:
    """The tree and its traffic in one line."""
    wiring, links = found.wiring, busier_directions(found.links)
    aps, switches, depth = counted(wiring.aps, "AP"), len(wiring.switches), max(depths(_upper_ends(links)).values())
    tree = f"a tree of {aps} and {switches:,} switch{'es' * (switches != 1)}, {counted(depth, 'link')} deep"
    shapes = {
        "star": f"a star of {aps}",
        "shared": f"{aps} on one shared link",
        "chain": f"a chain of {aps}" if depth == wiring.aps else f"{aps} in chains of up to {depth:,}",
    }
    parts = [shapes.get(wiring.layout, tree)]
    if links["load"].any():
        loads = (percent(rows["load"].max()) + way for way, rows in found.traffic.items())
        parts.append(f"the busiest link has a load of {' and '.join(loads)}")
    else:
        rates = (_rate(rows["offered_mbps"].max()) + way for way, rows in found.traffic.items())
        parts.append(f"no rate limits it, and a link is offered up to {' and '.join(rates)}")
    if overloaded := (links["load"] > 1).sum():
        parts.append(f"{counted(overloaded, 'link')} overloaded")
    if cut_off := found.aps["cut_off"].sum():
        parts.append(f"{counted(cut_off, 'AP')} cut off")
    return "; ".join([*parts, *_losses(found)])


def _losses(found: Forecast) -> Iterator[str]:
    """What the fronthaul would keep from the data's receivers."""
    for way in found.ways:
        shares = {cause: found.metrics.get(way.name(f"missed_by_{cause}")) or 0 for cause in CAUSES}
        early = shares.pop("early")
        if late := sum(shares.values()):
            yield f"{percent(late)} of the {way.said('packets')} would miss their window"
        if early:
            yield f"{percent(early)} of the {way.said('packets')} would come too early"
    if missing := found.metrics.get("downlink_reports_missing"):
        yield f"{counted(missing, 'AP')} would get no packets, for want of a report when the CPU precodes"


class _Look(NamedTuple):
    """Links share a line only if they agree in these."""

    rate: str
    delay: str
    remark: str


@dataclass
class _Line:
    """A link, a stretch of a chain, or ends of the tree that lead to the same node."""

    to: str
    indent: int
    look: _Look
    nodes: list[str] = field(default_factory=list)
    is_chain: bool = False


def tree_table(found: Forecast) -> Iterator[str]:
    """A line for each link, below the one that it leads to. In a large tree alike links share one, or are left out."""
    links = busier_directions(found.links).set_index("node", drop=False)
    load = links["load"].to_dict()
    traffic = {way: rows[["offered_mbps", "load"]].to_dict() for way, rows in found.traffic.items()}
    lines = _lines(found.wiring, links, merges=len(links) > _MOST_LINES)
    urgency = [(bool(line.look.remark), max(load[node] for node in line.nodes)) for line in lines]
    later = sorted(range(_FIRST_LINES, len(lines)), key=urgency.__getitem__, reverse=True)
    hidden = set(later[_MOST_LINES - _FIRST_LINES :])
    titles = [title + way for way in traffic for title in ("offered", "load")]
    table = [("link", "to", "rate", "delay", *titles, "")]
    for line in (line for place, line in enumerate(lines) if place not in hidden):
        figures = []
        for columns in traffic.values():
            figures.append(_span([columns["offered_mbps"][node] for node in line.nodes], _rate))
            figures.append(_span([columns["load"][node] for node in line.nodes], percent) if line.look.rate else "")
        name = "  " * min(line.indent, _MOST_INDENTS) + _names(line)
        rate, delay, remark = line.look
        table.append((name, shortened(line.to), rate or "unlimited", delay, *figures, remark))
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for cells in table:
        yield printable("  ".join(map(str.ljust, cells, widths)).rstrip())
    if left_out := [load[node] for place in hidden for node in lines[place].nodes]:
        loads = f", with loads of up to {percent(max(left_out))}" if any(left_out) else ""
        yield f"… and {counted(len(left_out), 'more link')}{loads}"


def _lines(wiring: Wiring, links: pd.DataFrame, merges: bool) -> list[_Line]:
    below, upper = defaultdict(list), _upper_ends(links)
    for node, to in upper.items():
        below[to].append(node)
    looks = dict(zip(upper, map(_look, [wiring] * len(upper), upper, links["load"], links["down"]), strict=True))
    lines, line_of, ends = list[_Line](), dict[str, _Line](), dict[tuple[str, _Look], _Line]()
    waiting = below[CPU][::-1]
    while waiting:
        node = waiting.pop()
        to, look = upper[node], looks[node]
        above, is_end = line_of.get(to), not below[node]
        if merges and above and above.look == look and len(below[to]) == 1:
            line, above.is_chain = above, True
        elif merges and is_end and (to, look) in ends:
            line = ends[to, look]
        else:
            lines.append(line := _Line(to, above.indent + 1 if above else 0, look))
            if is_end:
                ends[to, look] = line
        line.nodes.append(node)
        line_of[node] = line
        waiting += below[node][::-1]
    return lines


def _look(wiring: Wiring, node: str, load: float, is_down: bool) -> _Look:
    link = wiring.settings(node)
    delay = _span([link.delay_ms, link.delay_ms + link.jitter_ms], "{:g} ms".format)
    remark = "DOWN" if is_down else "OVERLOADED" if load > 1 else ""
    return _Look(_rate(link.rate_mbps) if link.rate_mbps else "", delay, remark)


def _upper_ends(links: pd.DataFrame) -> dict[str, str]:
    return dict(zip(links["node"], links["to"], strict=True))


def _names(line: _Line) -> str:
    names, joint = [shortened(node) for node in line.nodes], " ← " if line.is_chain else ", "
    return joint.join(names) if len(names) <= 3 else f"{joint.join([*names[:2], '…', names[-1]])} ({len(names):,})"


def _span(values: list[float], written: Callable[[float], str]) -> str:
    """The range of the values, with a unit that both ends share only once."""
    least, most = written(min(values)), written(max(values))
    if least == most:
        return least
    return f"{least.removesuffix(' ' + most.rpartition(' ')[2])} to {most}"


def _rate(rate_mbps: float) -> str:
    return f"{scaled(1e6 * rate_mbps)}bit/s"
