"""The tree of the fronthaul by the names of its nodes, and the settings that hold on each link.

The CPU is the root. Every other node, an AP or a switch, has one link towards it, which goes by that node's name.
"""

import math
import re
from collections.abc import Iterable
from functools import cached_property
from typing import Any

from cfemu_shared import limits
from cfemu_shared.nearest import did_you_mean
from cfemu_shared.scenario.fronthaul import Fronthaul, LinkSettings
from cfemu_shared.scenario.section import Section, broken_rule
from cfemu_shared.scenario.transport import Transport, require_possible_bursts

CPU = "cpu"
SHARED = "shared"
WHOLE_WAY_KEYS = ("delay_ms", "jitter_ms", "loss")

_AP_NAME = re.compile(r"ap(0|[1-9][0-9]{0,8})")
_LINK_KEYS = {*LinkSettings.model_fields, "queue_ms"}
# An access link into a shared one adds only what it is given.
_IDEAL = {"rate_mbps": None, "delay_ms": 0, "jitter_ms": 0, "loss": 0}


class LinkInForce(Transport):
    """The settings that hold on one link. With a `delay_trace`, the delay is its least, and the jitter its range."""

    buffer_kb: float | None = None
    background_mbps: float = 0
    delay_trace: list[float] | None = None


def ap_index(node: str) -> int | None:
    """3 for "ap3". None for a switch or the CPU."""
    match = _AP_NAME.fullmatch(node)
    return int(match[1]) if match else None


class Wiring:
    """The links of a fronthaul with so many APs."""

    def __init__(self, fronthaul: Fronthaul, aps: int) -> None:
        self.fronthaul, self.aps, self.layout = fronthaul, aps, fronthaul.layout
        self._own: dict[str, dict[str, Any]] = {}
        for entry in fronthaul.per_ap:
            if values := _link_values(entry):
                self._own[f"ap{entry.ap}"] = _of_access_link(values, fronthaul) if self.layout == "shared" else values
        for link in fronthaul.links:
            self._own[link.node] = self._own.get(link.node, {}) | _link_values(link)

    @cached_property
    def switches(self) -> list[str]:
        if self.layout == "listed":
            return [link.node for link in self.fronthaul.links if ap_index(link.node) is None]
        if self.layout == "tree":
            return [f"switch{group}" for group in range(math.ceil(self.aps / self.fronthaul.group_size))]
        return [SHARED] if self.layout == "shared" else []

    @cached_property
    def links(self) -> list[str]:
        """The names of all links. On a shared link, an AP has an access link only if it has settings of its own."""
        aps = [f"ap{ap}" for ap in range(self.aps)]
        return [SHARED, *(ap for ap in aps if ap in self._own)] if self.layout == "shared" else aps + self.switches

    @property
    def spare_switches(self) -> list[str]:
        """The listed switches that no link leads to."""
        ends = {link.to for link in self.fronthaul.links}
        return [switch for switch in self.switches if switch not in ends] if self.layout == "listed" else []

    def upper_ends(self, order: Iterable[int]) -> dict[str, str]:
        """The node that each link leads to. `order` lists the APs group by group, and each chain from the CPU on."""
        if self.layout == "listed":
            return {link.node: link.to for link in self.fronthaul.links if link.to}
        if self.layout == "shared":
            return dict.fromkeys(self.links, SHARED) | {SHARED: CPU}
        upper, size, aps = dict.fromkeys(self.links, CPU), self.fronthaul.group_size, [f"ap{ap}" for ap in order]
        if self.layout == "tree":
            upper |= {ap: self.switches[place // size] for place, ap in enumerate(aps)}
        if self.layout == "chain":
            upper |= {ap: aps[place - 1] for place, ap in enumerate(aps) if place % size}
        return upper

    def settings(self, link: str) -> LinkInForce:
        """A link's own entry goes before `per_ap` and `trunk`, and those before the section."""
        is_switch = ap_index(link) is None
        if self.layout == "shared" and not is_switch:
            return _changed(self._section, _IDEAL | self._own[link])
        common = self._trunk if is_switch and self.layout == "tree" else self._section
        return _changed(common, self._own[link]) if link in self._own else common

    def paths(self) -> list[Transport]:
        """What the way of each AP to the CPU amounts to, as one transport with that AP's retries.

        Which APs share a chain depends on where they are. Here the slowest do, so no delay is understated.
        """
        fronthaul = self.fronthaul
        if self.layout == "star" and not fronthaul.links:
            own = {entry.ap: fronthaul.overridden(entry) for entry in fronthaul.per_ap}
            return [own.get(ap, fronthaul) for ap in range(self.aps)]
        order = sorted(range(self.aps), key=lambda ap: -self._longest_delay_ms(f"ap{ap}"))
        upper, ways = self.upper_ends(order), {CPU: self._section.model_copy(update=_IDEAL)}
        for link in depths(upper):
            ways[link] = _in_series(self.settings(link), ways[upper[link]])
        retrying = {
            entry.ap: entry.model_dump(exclude_none=True, include={"retries", "timeout_ms"})
            for entry in fronthaul.per_ap
        }
        return [
            ways[f"ap{ap}" if f"ap{ap}" in upper else SHARED].model_copy(update=retrying.get(ap))
            for ap in range(self.aps)
        ]

    def check(self) -> None:
        """Raises an error that names the node, unless every AP has one way to the CPU, over links that can exist."""
        for index, link in enumerate(self.fronthaul.links):
            key = f"fronthaul.links[{index}]"
            if link.node == CPU:
                raise broken_rule(f"{key}.node", "cannot be the CPU: a link goes from `node` towards it, `to`")
            if problem := self.unknown_link(link.node):
                raise broken_rule(f"{key}.node", problem)
            require_possible_bursts(self.settings(link.node), f"{key}.burst_length")
        require_possible_bursts(self._trunk, "fronthaul.trunk.burst_length")
        if self.layout == "listed":
            self._check_listed_tree()
        if self.layout == "chain" and min(self.fronthaul.group_size, self.aps) > limits.FRONTHAUL_DEPTH:
            raise broken_rule("fronthaul.group_size", f"must be at most {limits.FRONTHAUL_DEPTH:,} in a chain")

    def unknown_link(self, name: str) -> str | None:
        """Why no link has this name, in words. None if one has."""
        if (ap := ap_index(name)) is not None:
            return None if ap < self.aps else f"{name!r} does not exist: the APs are ap0 to ap{self.aps - 1}"
        if name in self._switch_set:
            return None
        known = [*self.switches[:1], *self.switches[1:][-1:]]
        switches = f", and {' … '.join(map(repr, known))}" if known else ", as this fronthaul has no switch"
        return f"no link is called {name!r}{did_you_mean(name, self.links)}. They are ap0 to ap{self.aps - 1}{switches}"

    @cached_property
    def _switch_set(self) -> set[str]:
        return set(self.switches)

    @cached_property
    def _section(self) -> LinkInForce:
        return LinkInForce.model_construct(**self.fronthaul.model_dump(include={*_LINK_KEYS, "retries", "timeout_ms"}))

    @cached_property
    def _trunk(self) -> LinkInForce:
        trunk = self.fronthaul.trunk
        return _changed(self._section, _link_values(trunk)) if trunk else self._section

    def _longest_delay_ms(self, link: str) -> float:
        settings = self.settings(link) if link in self._own else self._section
        return settings.delay_ms + settings.jitter_ms

    def _check_listed_tree(self) -> None:
        upper, spare = self.upper_ends(()), self.spare_switches
        for index, link in enumerate(self.fronthaul.links):
            if link.to is None and link.node in spare:
                hint = did_you_mean(link.node, [CPU, *upper])
                raise broken_rule(f"fronthaul.links[{index}].node", f"no link is called {link.node!r}{hint}")
            if link.to is None:
                raise broken_rule(f"fronthaul.links[{index}].to", f"is missing, so {link.node!r} has no way to the CPU")
            if link.to != CPU and link.to not in upper:
                raise broken_rule(
                    f"fronthaul.links[{index}].to",
                    f"{link.node!r} leads to {link.to!r}, which has no link, and so no way to the CPU"
                    + did_you_mean(link.to, [CPU, *(spare if ap_index(link.to) is not None else upper)]),
                )
        if missing := [f"ap{ap}" for ap in range(self.aps) if f"ap{ap}" not in upper]:
            problem = f"{missing[0]} has no link, and so no way to the CPU"
            if len(missing) > 1:
                problem += f". That is so for {len(missing):,} of the {self.aps:,} APs in network.aps"
            if spare:
                problem += f". {spare[0]!r} counts as a switch: APs are written ap0, ap1, …, also where they have names"
            raise broken_rule("fronthaul.links", problem)
        deepest, depth = max(depths(upper).items(), key=lambda pair: pair[1])
        if depth > limits.FRONTHAUL_DEPTH:
            raise broken_rule(
                "fronthaul.links",
                f"{deepest!r} is {depth:,} links from the CPU, and the limit is {limits.FRONTHAUL_DEPTH:,}",
            )


def depths(upper_ends: dict[str, str]) -> dict[str, int]:
    """The number of links from each node to the CPU. Each node comes after its upper end. A cycle is refused."""
    depth = {CPU: 0}
    for node in upper_ends:
        way: dict[str, None] = {}
        while node not in depth:
            if node in way:
                cycle = list(way)[list(way).index(node) :]
                shown = " → ".join([*cycle[:8], *["…"] * (len(cycle) > 8), node])
                raise broken_rule("fronthaul.links", f"{shown} is a cycle, which never reaches the CPU")
            way[node] = None
            node = upper_ends[node]
        for lower in reversed(way):
            depth[lower] = depth[upper_ends[lower]] + 1
    del depth[CPU]
    return depth


def _link_values(entry: Section) -> dict[str, Any]:
    return {key: value for key, value in entry if key in _LINK_KEYS and value is not None}


def _of_access_link(values: dict[str, Any], shared: Fronthaul) -> dict[str, Any]:
    """The delay, jitter and loss in `per_ap` are those of a whole way. The access link has what exceeds `shared`."""
    excess = {key: max(values[key] - getattr(shared, key), 0) for key in WHOLE_WAY_KEYS if key in values}
    if excess.get("loss"):
        excess["loss"] /= 1 - shared.loss
    return values | excess


def _changed(settings: LinkInForce, values: dict[str, Any]) -> LinkInForce:
    if trace := values.get("delay_trace"):
        values = values | {"delay_ms": min(trace), "jitter_ms": max(trace) - min(trace)}
    elif settings.delay_trace and ("delay_ms" in values or "jitter_ms" in values):
        values = {"delay_trace": None, "jitter_ms": 0} | values
    return settings.model_copy(update=values)


def _in_series(link: LinkInForce, rest: LinkInForce) -> LinkInForce:
    """One link with the delay, jitter and loss of both, and the lower rate."""
    both = {
        "delay_ms": link.delay_ms + rest.delay_ms,
        "jitter_ms": link.jitter_ms + rest.jitter_ms,
        "loss": 1 - (1 - link.loss) * (1 - rest.loss),
        "rate_mbps": min(filter(None, (link.rate_mbps, rest.rate_mbps)), default=None),
    }
    return link.model_copy(update=both)
