"""What keeps the most data of one direction from their receivers: a cause, and the link to blame."""

import numpy as np
from pydantic import Field

from cfemu_cpu.fronthaul.fates import Cause
from cfemu_cpu.instruments.record import CAUSES, PREFIXES, Record
from cfemu_shared.protocol.table import Model
from cfemu_shared.scenario.power import Direction

# A run's head is saved with every round, so it remembers only so many links.
_KEPT = 32


class Bottleneck(Model):
    cause: str
    link: str = Field(description="The link that is most to blame.")
    links: int = Field(description="The most links that were to blame in one round, for this cause.")


class Blame(Bottleneck):
    """A round's bottleneck, or the sum of several alike. `weight` counts an AP that gets no packet through as 1."""

    weight: float


def with_blame_of(record: Record, earlier: list[Blame], direction: Direction = "uplink") -> list[Blame]:
    """The `earlier` entries with the round's, the heaviest first."""
    prefix = PREFIXES[direction]
    aps = {name.removeprefix(prefix): column for name, column in record.group("aps").items() if name.startswith(prefix)}
    if "cause" not in aps:
        return earlier
    missed = aps["packets_late"] + aps["packets_lost"] + aps.get("packets_early", 0)
    share = missed / np.maximum(missed + aps["packets_on_time"], 1)
    planned = record.arrays["links.ap"]
    share[planned[record.arrays["aps.cut_off"][planned]]] = 1
    share[aps["cause"] == Cause.REPORT.value] = 1
    if not (is_blamed := share > 0).any():
        return earlier
    cause = np.bincount(aps["cause"][is_blamed], share[is_blamed]).argmax()
    by_link = np.bincount(aps["link"][aps["cause"] == cause], share[aps["cause"] == cause], minlength=1)
    link = record.node_names(len(share))[by_link.argmax()]
    blame = Blame(cause=CAUSES[cause], link=link, links=int(np.count_nonzero(by_link)), weight=by_link.sum())
    others = []
    for each in earlier:
        if (each.cause, each.link) == (blame.cause, blame.link):
            blame.weight, blame.links = blame.weight + each.weight, max(blame.links, each.links)
        else:
            others.append(each)
    return sorted([*others, blame], key=lambda each: -each.weight)[:_KEPT]


def bottleneck(blames: list[Blame]) -> Bottleneck | None:
    """The heaviest cause, with its heaviest link. None if every packet was on time."""
    if not blames:
        return None
    cause = max(CAUSES, key=lambda cause: sum(each.weight for each in blames if each.cause == cause))
    alike = [each for each in blames if each.cause == cause] or blames
    return Bottleneck(cause=alike[0].cause, link=alike[0].link, links=max(each.links for each in alike))
