"""What the keys of a transport need in order to act, in a section or in its `per_ap`."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from cfemu_cpu.caveats.situation import Situation
from cfemu_shared.scenario import Transport
from cfemu_shared.world.presence import leaves_ues_down


class TransportFacts(NamedTuple):
    """One AP's transport. `queues` is whether an attempt can wait, if only behind other APs on a shared fronthaul."""

    transport: Transport
    queues: bool
    has_outages: bool

    @property
    def may_time_out(self) -> bool:
        transport = self.transport
        hasty = transport.timeout_ms is not None and transport.timeout_ms < transport.longest_round_trip_ms
        return hasty or transport.loss > 0 or self.queues or self.has_outages


class TransportNeed(NamedTuple):
    otherwise: str
    is_met: Callable[[TransportFacts], object]


_FAILURES = TransportNeed("where every attempt is acknowledged in time", lambda facts: facts.may_time_out)

# The needs of the keys that `[control]`, `[fronthaul]` and their `per_ap` have in common.
TRANSPORT_NEEDS: dict[str, list[TransportNeed]] = {
    "delay_ms": [],
    "jitter_ms": [],
    "rate_mbps": [],
    "loss": [],
    "queue_ms": [TransportNeed("without rate_mbps", lambda facts: facts.queues)],
    "burst_length": [TransportNeed("unless loss lies between 0 and 1", lambda facts: 0 < facts.transport.loss < 1)],
    "retries": [_FAILURES],
    "timeout_ms": [TransportNeed("without retries", lambda facts: facts.transport.retries), _FAILURES],
}


def idle_transport_reasons(situation: Situation, name: str) -> Iterator[tuple[str, str | None]]:
    """Each key that is set in the section "control" or "fronthaul", and why it has no effect, or None."""
    scenario = situation.scenario
    section: Transport = getattr(scenario, name)
    one_queue = name == "fronthaul" and scenario.fronthaul.shared
    others_queue = one_queue and any(transport.rate_mbps for transport in situation.transports(section))
    # Attempts to reach a UE that is down fail on the control channel.
    targets = {"control" if event.ap is None else event.target for event in scenario.events if event.state}
    has_outages = bool(targets & {"ap", name}) or (name == "control" and leaves_ues_down(scenario))

    def reason(key: str, transport: Transport) -> str | None:
        facts = TransportFacts(transport, queues=others_queue or bool(transport.rate_mbps), has_outages=has_outages)
        return next((need.otherwise for need in TRANSPORT_NEEDS[key] if not need.is_met(facts)), None)

    for key in TRANSPORT_NEEDS:
        own = [entry for entry in section.per_ap if getattr(entry, key) is not None]
        if section.is_set(key):
            heirs = [section.overridden(entry) for entry in section.per_ap if getattr(entry, key) is None]
            heirs += [section] if len(section.per_ap) < scenario.network.aps else []
            reasons = [reason(key, transport) for transport in heirs] or ["as per_ap sets it for every AP"]
            yield f"{name}.{key}", None if None in reasons else reasons[-1]
        if own:
            idle = (f"at AP {entry.ap} {why}" for entry in own if (why := reason(key, section.overridden(entry))))
            yield f"{name}.per_ap.{key}", next(idle, None)
