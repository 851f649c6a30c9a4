"""The `[fronthaul]` section: a transport, and the links of its packet network."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from cfemu_shared import limits
from cfemu_shared.scenario.section import Section, broken_rule, with_value
from cfemu_shared.scenario.transport import BurstLength, Milliseconds, Probability, Rate, Transport

FLOAT_TAP_BITS = 64
LINKS_KEY = "fronthaul.links"


def _printable(name: str) -> str:
    if not name.isprintable() or name != name.strip():
        raise ValueError("must be printable text, with no space at its ends")
    return name


def _no_file_name(value: Any) -> Any:
    if isinstance(value, str):
        raise ValueError("must be a list here: files are read only as a scenario is loaded, and never by the CPU")
    return value


NodeName = Annotated[str, Field(min_length=1, max_length=64), AfterValidator(_printable)]
Kilobytes = Annotated[float, Field(ge=0, le=1e9)]


class LinkSettings(Section):
    """Settings of a fronthaul link, for both directions. A key that is not set keeps the value of [fronthaul]."""

    rate_mbps: Rate | None = Field(None, description="Rate of the link.")
    delay_ms: Milliseconds | None = Field(None, description="One-way delay.")
    jitter_ms: Milliseconds | None = Field(None, description="Each packet is later by a uniform draw from 0 to this.")
    loss: Probability | None = Field(None, description="Share of packets that are lost.")
    burst_length: BurstLength | None = Field(None, description="Mean number of packets lost in a row.")
    buffer_kb: Kilobytes | None = Field(None, description="Room for waiting packets, in units of 1,000 bytes.")
    background_mbps: float | None = Field(
        None,
        ge=0,
        le=1e6,
        description="Others' traffic on this link: Poisson frames of 1,500 bytes, in each direction.",
    )
    delay_trace: list[Milliseconds] | None = Field(
        None,
        min_length=1,
        max_length=limits.TRACED_DELAYS,
        description="Measured delays in ms, one for each packet in turn, in place of `delay_ms` and `jitter_ms`.",
    )

    _inlined = field_validator("delay_trace", mode="before")(_no_file_name)


class _Ends(Section):
    node: NodeName = Field(description="The link's lower end, and its name: `ap0`, `ap1`, …, or a switch.")
    to: NodeName | None = Field(
        None, description="Its upper end: `cpu`, an AP or a switch. Without it, the entry changes a link of `topology`."
    )


class Link(LinkSettings, _Ends):
    """One link of the fronthaul, from a node towards the CPU."""


class Fronthaul(Transport):
    """The packet network between the CPU and the APs. Its keys hold for every link that has none of its own."""

    shared: bool = Field(False, description="All APs of a star share one link. `per_ap` then gives access links to it.")
    report_bits_per_tap: int = Field(
        0,
        ge=0,
        le=128,
        description="Bits that a report spends on each estimated tap, per antenna, I and Q together. "
        "Processing at the CPU gets the taps so quantised; at 0 it gets them as two floats of 32 bits.",
    )
    topology: Literal["star", "tree", "chain"] = Field(
        "star", description="Each AP has a link to the CPU; APs share switches; or APs forward for each other."
    )
    group_size: int = Field(
        8,
        ge=1,
        le=limits.APS,
        description="APs on a switch or in a chain. Neighbours are grouped, or without positions APs by their index.",
    )
    trunk: LinkSettings | None = Field(None, description="Settings of a tree's links from its switches to the CPU.")
    buffer_kb: Kilobytes | None = Field(
        None, description="Room for the packets that wait for a link, in units of 1,000 bytes. Unlimited if not set."
    )
    discard: Literal["expired", "never"] = Field(
        "expired", description="Whether a node drops a data packet that can no longer be on time."
    )
    links: list[Link] = Field(
        [],
        max_length=limits.FRONTHAUL_LINKS,
        description="Any tree, as tables with `node`, `to` and a link's settings. Or, without `to`, links that differ.",
    )

    @property
    def quantiser_bits_per_tap(self) -> int:
        """Bits per quantised tap of a report. 0 if taps travel as floats."""
        return self.report_bits_per_tap if self.report_bits_per_tap < FLOAT_TAP_BITS else 0

    @property
    def layout(self) -> Literal["listed", "tree", "chain", "shared", "star"]:
        """What decides the tree. A list of links goes before `topology`, and that before `shared`."""
        if any(link.to for link in self.links):
            return "listed"
        return "shared" if self.topology == "star" and self.shared else self.topology

    _inlined = field_validator("links", mode="before")(_no_file_name)

    @model_validator(mode="after")
    def _one_link_for_each_node(self) -> Self:
        named = set()
        for index, link in enumerate(self.links):
            if link.node in named:
                raise broken_rule(f"links[{index}].node", f"{link.node!r} has two links, and a tree allows one")
            named.add(link.node)
        return self


def with_link_values(links: list[Any], path: list[str], value: Any) -> list[Any]:
    """A copy of the list `fronthaul.links`, with `value` at `path`: a node, and a key of its link.

    `with_link_values([], ["hall", "rate_mbps"], 100)` is `[{"node": "hall", "rate_mbps": 100}]`.
    """
    if not isinstance(value, Mapping):
        # A node's name may have dots.
        path, value = path[:-1], {path[-1]: value}
    changes = {".".join(path): value} if path else dict(value)
    changed = []
    for link in links:
        node = link.get("node") if isinstance(link, Mapping) else getattr(link, "node", None)
        changed.append(with_value(link, [], changes.pop(node)) if isinstance(node, str) and node in changes else link)
    return changed + [with_value({"node": node}, [], values) for node, values in changes.items()]
