"""What the keys of an emulated link need in order to act, in a section or in its `per_ap`."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from cfemu_cpu.caveats.situation import Situation
from cfemu_shared.scenario import Link


class LinkFacts(NamedTuple):
    """One AP's link. `queues` is whether a try can wait, which on a shared fronthaul other APs can cause."""

    link: Link
    queues: bool
    has_outages: bool

    @property
    def may_time_out(self) -> bool:
        link = self.link
        hasty = link.timeout_ms is not None and link.timeout_ms < 2 * link.delay_ms + link.jitter_ms
        return hasty or link.loss > 0 or self.queues or self.has_outages


class LinkNeed(NamedTuple):
    otherwise: str
    is_met: Callable[[LinkFacts], object]


_FAILURES = LinkNeed("on a link on which every try is acknowledged in time", lambda facts: facts.may_time_out)

# For the keys that `[control]`, `[fronthaul]` and their `per_ap` have in common.
LINK_NEEDS: dict[str, list[LinkNeed]] = {
    "delay_ms": [],
    "jitter_ms": [],
    "rate_mbps": [],
    "loss": [],
    "queue_ms": [LinkNeed("without rate_mbps", lambda facts: facts.queues)],
    "burst_length": [LinkNeed("unless loss lies between 0 and 1", lambda facts: 0 < facts.link.loss < 1)],
    "retries": [_FAILURES],
    "timeout_ms": [LinkNeed("without retries", lambda facts: facts.link.retries), _FAILURES],
}


def idle_link_reasons(situation: Situation, name: str) -> Iterator[tuple[str, str | None]]:
    """As `idle_reasons`, for the section "control" or "fronthaul"."""
    scenario = situation.scenario
    section: Link = getattr(scenario, name)
    one_queue = name == "fronthaul" and scenario.fronthaul.shared
    others_queue = one_queue and any(link.rate_mbps for link in situation.links(section))
    has_outages = any(event.target in ("ap", name) for event in scenario.events)

    def reason(key: str, link: Link) -> str | None:
        facts = LinkFacts(link, queues=others_queue or bool(link.rate_mbps), has_outages=has_outages)
        return next((need.otherwise for need in LINK_NEEDS[key] if not need.is_met(facts)), None)

    for key in LINK_NEEDS:
        own = [entry for entry in section.per_ap if getattr(entry, key) is not None]
        if section.is_set(key):
            heirs = [section.overridden(entry) for entry in section.per_ap if getattr(entry, key) is None]
            heirs += [section] if len(section.per_ap) < scenario.network.aps else []
            reasons = [reason(key, link) for link in heirs] or ["as per_ap sets it for every AP"]
            yield f"{name}.{key}", None if None in reasons else reasons[-1]
        if own:
            idle = (f"at AP {entry.ap} {why}" for entry in own if (why := reason(key, section.overridden(entry))))
            yield f"{name}.per_ap.{key}", next(idle, None)
