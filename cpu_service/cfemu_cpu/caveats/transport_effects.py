"""What the keys of a transport need in order to act: in its section, in `per_ap`, or on a link of the fronthaul."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

from cfemu_cpu.caveats.situation import Situation
from cfemu_shared.scenario import Transport
from cfemu_shared.scenario.fronthaul import LinkSettings
from cfemu_shared.scenario.section import Section
from cfemu_shared.scenario.wiring import WHOLE_WAY_KEYS, Wiring, ap_index
from cfemu_shared.world.presence import leaves_ues_down


class TransportFacts(NamedTuple):
    """The control channel of one AP, a link of the fronthaul, or for retries an AP's whole way over that."""

    transport: Transport
    has_outages: bool

    @property
    def may_time_out(self) -> bool:
        transport = self.transport
        hasty = transport.timeout_ms is not None and transport.timeout_ms < transport.longest_round_trip_ms
        return hasty or transport.loss > 0 or bool(transport.rate_mbps) or self.has_outages


class TransportNeed(NamedTuple):
    otherwise: str
    is_met: Callable[[TransportFacts], object]


_RATE = TransportNeed("without rate_mbps", lambda facts: facts.transport.rate_mbps)
_FAILURES = TransportNeed("where every attempt is acknowledged in time", lambda facts: facts.may_time_out)

# The needs of the keys that `[control]`, `[fronthaul]` and their `per_ap` have in common.
TRANSPORT_NEEDS: dict[str, list[TransportNeed]] = {
    "delay_ms": [],
    "jitter_ms": [],
    "rate_mbps": [],
    "loss": [],
    "queue_ms": [_RATE],
    "burst_length": [TransportNeed("unless loss lies between 0 and 1", lambda facts: 0 < facts.transport.loss < 1)],
    "retries": [_FAILURES],
    "timeout_ms": [TransportNeed("without retries", lambda facts: facts.transport.retries), _FAILURES],
}


# The needs of the keys that only the fronthaul's links have.
LINK_NEEDS: dict[str, list[TransportNeed]] = {"buffer_kb": [_RATE], "background_mbps": [_RATE], "delay_trace": []}

_END_TO_END = ("retries", "timeout_ms")
_Reasons = Iterator[tuple[str, str | None]]


def idle_control_reasons(situation: Situation) -> _Reasons:
    """Each key that is set in [control], and why it has no effect, or None."""
    scenario, control = situation.scenario, situation.scenario.control
    # Attempts to reach a UE that is down fail on the control channel.
    targets = {
        "control" if event.ue is not None else event.target
        for event in scenario.events
        if event.state and not event.link
    }
    has_outages = bool(targets & {"ap", "control"}) or leaves_ues_down(scenario)
    own = {entry.ap: control.overridden(entry) for entry in control.per_ap}
    for key in TRANSPORT_NEEDS:
        heirs = [own[entry.ap] for entry in control.per_ap if getattr(entry, key) is None]
        heirs += [control] if len(own) < scenario.network.aps else []
        if control.is_set(key):
            yield f"control.{key}", _of_any(key, heirs, has_outages, "as per_ap sets it for every AP")
        setting = {f"AP {entry.ap}": own[entry.ap] for entry in control.per_ap if getattr(entry, key) is not None}
        yield from _of_each("control.per_ap", key, setting, has_outages)


def idle_fronthaul_reasons(situation: Situation) -> _Reasons:
    """Each key that is set in [fronthaul] or for some of its links, and why it has no effect, or None."""
    scenario, fronthaul, wiring = situation.scenario, situation.scenario.fronthaul, situation.scenario.wiring
    has_outages = any(e.link or (e.ap is not None and e.target != "control") for e in scenario.events)
    for key in _END_TO_END:
        own = [entry.ap for entry in fronthaul.per_ap if getattr(entry, key) is not None]
        if own or fronthaul.is_set(key):
            paths = dict(enumerate(situation.fronthaul_paths))
            # In a chain, any AP may come to be behind any other.
            has_outages |= wiring.layout == "chain" and any(each.loss or each.rate_mbps for each in paths.values())
            yield from _of_each("fronthaul.per_ap", key, {f"AP {ap}": paths.pop(ap) for ap in own}, has_outages)
            if fronthaul.is_set(key):
                yield f"fronthaul.{key}", _of_any(key, paths.values(), has_outages, "as per_ap sets it for every AP")
    for key in (key for key in TRANSPORT_NEEDS | LINK_NEEDS if key not in _END_TO_END):
        yield from _link_reasons(wiring, key)
    if spare := wiring.spare_switches:
        yield "fronthaul.links", f"at {spare[0]!r}, as no link leads to that switch"


def _link_reasons(wiring: Wiring, key: str) -> _Reasons:
    """The reasons for one key of the links, wherever it is set."""
    fronthaul = wiring.fronthaul

    def sets(entry: Section | None) -> bool:
        return getattr(entry, key, None) is not None

    def replaces(entry: Section | None) -> bool:
        return sets(entry) or (key in ("delay_ms", "jitter_ms") and getattr(entry, "delay_trace", None) is not None)

    def of_entries(place: str, entries: dict[str, Section]) -> _Reasons:
        setting = {node: entry for node, entry in entries.items() if sets(entry)}
        if key in ("delay_ms", "jitter_ms") and (traced := [n for n in setting if wiring.settings(n).delay_trace]):
            yield f"{place}.{key}", f"at {traced[0]} beside its delay_trace"
        else:
            yield from _of_each(place, key, {_called(node, place): wiring.settings(node) for node in setting}, False)

    per_ap: dict[str, Section] = {f"ap{entry.ap}": entry for entry in fronthaul.per_ap}
    listed: dict[str, Section] = {link.node: link for link in fronthaul.links}
    is_of_whole_way = wiring.layout == "shared" and key in WHOLE_WAY_KEYS
    lower = [
        each.ap
        for each in fronthaul.per_ap
        if is_of_whole_way and sets(each) and getattr(each, key) < getattr(fronthaul, key)
    ]
    if lower:
        yield f"fronthaul.per_ap.{key}", f"at AP {lower[0]}, as the shared link alone has more"
    else:
        yield from of_entries("fronthaul.per_ap", per_ap)
    yield from of_entries("fronthaul.links", listed)
    is_in_section = key in type(fronthaul).model_fields and fronthaul.is_set(key)
    if not (is_in_section or sets(fronthaul.trunk)):
        return
    heirs = [node for node in wiring.links if not (replaces(per_ap.get(node)) or replaces(listed.get(node)))]
    trunks = {node for node in heirs if wiring.layout == "tree" and ap_index(node) is None}
    if sets(fronthaul.trunk):
        otherwise = (
            "as every trunk has its own" if wiring.layout == "tree" else "unless fronthaul.topology makes a tree"
        )
        is_traced = (
            key in ("delay_ms", "jitter_ms")
            and isinstance(fronthaul.trunk, LinkSettings)
            and fronthaul.trunk.delay_trace
        )
        reason = _of_any(key, map(wiring.settings, sorted(trunks)), False, otherwise)
        yield f"fronthaul.trunk.{key}", "beside its delay_trace" if is_traced else reason
    if is_in_section:
        heirs = [node for node in heirs if not (node in trunks and replaces(fronthaul.trunk))]
        otherwise = (
            "as every link has its own" if fronthaul.links or fronthaul.trunk else "as per_ap sets it for every AP"
        )
        yield f"fronthaul.{key}", _of_any(key, map(wiring.settings, heirs), False, otherwise)


def _called(node: str, place: str) -> str:
    return f"AP {ap_index(node)}" if place.endswith("per_ap") else node


def _reason(key: str, transport: Transport, has_outages: bool) -> str | None:
    facts, needs = TransportFacts(transport, has_outages), TRANSPORT_NEEDS.get(key) or LINK_NEEDS.get(key, [])
    return next((need.otherwise for need in needs if not need.is_met(facts)), None)


def _of_any(key: str, transports: Iterable[Transport], has_outages: bool, without_any: str) -> str | None:
    """None if the key acts on any of the `transports` that take it, and else why it does not on the last."""
    reason: str | None = without_any
    for transport in transports:
        if (reason := _reason(key, transport, has_outages)) is None:
            break
    return reason


def _of_each(place: str, key: str, transports: Mapping[str, Transport], has_outages: bool) -> _Reasons:
    """The first of the named `transports` that sets the key in vain, or None. Nothing if none sets it."""
    idle = (f"at {name} {why}" for name, each in transports.items() if (why := _reason(key, each, has_outages)))
    if transports:
        yield f"{place}.{key}", next(idle, None)
