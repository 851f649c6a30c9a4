"""Spreads the logical nodes of a run over hosts, and each phase's messages with them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cfemu_cpu.rounds.answers import checked_transmissions, complete_captures, require_soft_symbols
from cfemu_shared.arrays import Complexes, Ints, is_ascending
from cfemu_shared.errors import HostError
from cfemu_shared.pieces import batches
from cfemu_shared.protocol.ap import Allocations, ApOpening, ApPort, ApState, Report, Training, UePeer, Views
from cfemu_shared.protocol.data import DataPhase, Uplink
from cfemu_shared.protocol.downlink import (
    SAMPLE,
    SUM,
    ApPowers,
    DownlinkPhase,
    SoftSymbols,
    UeSignals,
)
from cfemu_shared.protocol.links import Allocation, DatedGrants, Grants, PathTable
from cfemu_shared.protocol.messages import ON_THE_AIR, Attempts, Fate, Kind, Tally
from cfemu_shared.protocol.power import POWER_ADDRESS, LinkPowers, PowerCommands
from cfemu_shared.protocol.session import NodeRange
from cfemu_shared.protocol.table import LinkTable
from cfemu_shared.protocol.ue import UeOpening, UePort
from cfemu_shared.scenario import Radio
from cfemu_shared.tasks import gather

# Each AP host answers the downlink with the samples of all UEs, so a large round asks only a few hosts at a time.
_SUMS_AT_ONCE = 2**24


class OnAir(NamedTuple):
    """The downlink's `sums` (K, samples) over all APs, and the `powers` and any `iq` of those that sent."""

    sums: Complexes
    powers: ApPowers
    iq: bytes


def shares(nodes: int, hosts: int) -> list[NodeRange]:
    """Each host's range of nodes, all nearly equal. Hosts beyond the number of nodes get none."""
    hosts = min(hosts, nodes)
    bounds = [nodes * index // hosts for index in range(hosts + 1)]
    return [NodeRange(first=bounds[index], count=bounds[index + 1] - bounds[index]) for index in range(hosts)]


@dataclass(frozen=True)
class Ports:
    """The hosts that a run may use, by URL."""

    aps: dict[str, ApPort]
    ues: dict[str, UePort]


class Hosts:
    """All hosts of one run and epoch, behind the interface of a single one."""

    def __init__(self, run: str, ports: Ports, aps: int, ues: int) -> None:
        self._run, self._ports, self._ue_count = run, ports, ues
        self.aps = dict(zip(ports.aps, shares(aps, len(ports.aps)), strict=False))
        self.ues = dict(zip(ports.ues, shares(ues, len(ports.ues)), strict=False))

    async def open(
        self,
        settings: dict[str, Any],
        aps: ApState | None,
        ues: DatedGrants | None,
        ue_powers: PowerCommands,
        paths: PathTable | None,
    ) -> None:
        """Opens a session on each host, with the common `settings` and its own part of the state and the paths."""
        peers = [UePeer(url=url, nodes=nodes) for url, nodes in self.ues.items()]
        calls = []
        for url, nodes in self.ues.items():
            held = None if ues is None else ues[nodes.holds(ues.ue)]
            ue_opening = UeOpening(
                **settings, nodes=nodes, state=held, powers=ue_powers[nodes.holds(ue_powers.ue)] or None
            )
            calls.append(self._ports.ues[url].open(self._run, ue_opening))
        await gather(calls)
        calls = []
        for url, nodes in self.aps.items():
            its_paths = None if paths is None else paths[nodes.holds(paths.ap)]
            opening = ApOpening(**settings, nodes=nodes, paths=its_paths, peers=peers, state=aps and aps.part(nodes))
            calls.append(self._ports.aps[url].open(self._run, opening))
        await gather(calls)

    async def allocate(self, step: Allocations) -> Views:
        def part(nodes: NodeRange) -> Allocations:
            arrivals, links = step.arrivals[nodes.holds(step.arrivals.ap)], step.links[nodes.holds(step.links.ap)]
            muted = step.muted[nodes.holds(step.muted)]
            powers = step.powers and step.powers[nodes.holds(step.powers.ap)]
            return step.model_copy(update={"arrivals": arrivals, "links": links, "muted": muted, "powers": powers})

        replies = await gather(self._ports.aps[url].allocate(self._run, part(nodes)) for url, nodes in self.aps.items())
        self._check([reply.allocation for reply in replies])
        self._check([reply.grants for reply in replies])
        powers = LinkPowers.empty()
        if any(reply.powers for reply in replies):
            self._check(parts := [reply.powers or powers for reply in replies])
            powers = LinkPowers.concat(parts)
        for (url, nodes), reply in zip(self.aps.items(), replies, strict=True):
            if fault := self._fault_in(reply, nodes, step.round):
                raise HostError(f"the AP host at {url} answered with {fault}", url)
        return Views(
            allocation=Allocation.concat(reply.allocation for reply in replies),
            grants=Grants.concat(reply.grants for reply in replies),
            tally=Tally.total([reply.tally for reply in replies]),
            latency_ns=np.concatenate([reply.latency_ns for reply in replies]),
            tries=Attempts.concat(reply.tries for reply in replies if reply.tries is not None),
            powers=powers or None,
            ue_powers=PowerCommands.concat(reply.ue_powers for reply in replies if reply.ue_powers) or None,
            backlog=sum(reply.backlog for reply in replies),
        )

    async def train(self, step: Training, listening: Allocation, radio: Radio) -> Report:
        def part(nodes: NodeRange) -> Training:
            rows = nodes.holds(step.channels.ap)
            bearings = step.fields_for(step.any_bearings and step.any_bearings[rows])
            timeline = step.timeline and step.timeline.part(nodes)
            return step.model_copy(update={"channels": step.channels[rows], "timeline": timeline} | bearings)

        replies = await gather(self._ports.aps[url].train(self._run, part(nodes)) for url, nodes in self.aps.items())
        self._check([reply.errors for reply in replies])
        if step.profiles or step.iq or step.cir_taps:
            for (url, nodes), reply in zip(self.aps.items(), replies, strict=True):
                complete_captures(reply, part(nodes), listening[nodes.holds(listening.ap)], radio, url)
        return Report.concat(replies)

    async def carry(self, step: DataPhase, accepted: Callable[[Uplink, NodeRange, bool], Uplink | None]) -> Uplink:
        replies = await gather(
            self._ports.aps[url].carry(self._run, step.part(nodes)) for url, nodes in self.aps.items()
        )
        parts = []
        for (url, nodes), reply in zip(self.aps.items(), replies, strict=True):
            if (part := accepted(reply, nodes, step.iq)) is None:
                raise HostError(f"the AP host at {url} answered with packets of the wrong size, or with NaN", url)
            parts.append(part)
        return Uplink.concat(parts)

    async def transmit(self, message: Callable[[NodeRange], DownlinkPhase], symbols: int, radio: Radio) -> OnAir:
        """Has the APs transmit, and adds up what the air brings from each host's APs to each UE."""
        samples, hosts = symbols * (radio.subcarriers + radio.cyclic_prefix), list(self.aps.items())
        sums, powers, iq = np.zeros((self._ue_count, samples), dtype=np.complex128), [], []
        for batch in batches(range(len(hosts)), max(_SUMS_AT_ONCE // sums.size, 1)):
            steps = {hosts[host][0]: message(hosts[host][1]) for host in batch}
            replies = await gather(self._ports.aps[url].transmit(self._run, step) for url, step in steps.items())
            for (url, step), reply in zip(steps.items(), replies, strict=True):
                iq.append(checked_transmissions(reply, step, sums.size, radio.antennas * samples, url))
                powers.append(reply.powers)
                if reply.sums:
                    sums += np.frombuffer(reply.sums, SUM).reshape(sums.shape)
        return OnAir(sums, ApPowers.concat(powers), b"".join(iq))

    async def receive(
        self, epoch: int, round_index: int, ues: Ints, samples: Complexes, radio: Radio
    ) -> tuple[Ints, Complexes]:
        """Hands the `ues` their `samples`. Gives those that listen, and their soft symbols (UEs, symbols, N)."""
        shape = samples.shape[1] // (radio.subcarriers + radio.cyclic_prefix), radio.subcarriers

        async def at_host(url: str, nodes: NodeRange) -> SoftSymbols:
            own = nodes.holds(ues)
            signals = UeSignals(
                epoch=epoch, round=round_index, symbols=shape[0], ue=ues[own], samples=samples[own].tobytes()
            )
            reply = await self._ports.ues[url].receive(self._run, signals)
            require_soft_symbols(reply, signals, math.prod(shape), url)
            return reply

        replies = await gather(at_host(url, nodes) for url, nodes in self.ues.items())
        soft = np.frombuffer(b"".join(reply.soft for reply in replies), SAMPLE).reshape(-1, *shape)
        return np.concatenate([reply.ue for reply in replies]), soft.astype(np.complex128)

    async def state(self) -> tuple[ApState, DatedGrants]:
        aps = await gather(self._ports.aps[url].state(self._run) for url in self.aps)
        ues = await gather(self._ports.ues[url].state(self._run) for url in self.ues)
        self._check([state.powers.sorted() for state in aps])
        return ApState.merge(aps), DatedGrants.concat(ues)

    def _fault_in(self, views: Views, nodes: NodeRange, round_index: int) -> str | None:
        """What is wrong with the powers or the attempts in the answer of the host of these APs, if anything."""
        if views.powers and not views.allocation.has(views.powers).all():
            return "powers of links that are not in its allocation"
        if (held := views.ue_powers) and np.any((held.ue >= self._ue_count) | (held.seq > round_index)):
            return "ue_powers of unknown UEs, or of a later round"
        if tries := views.tries:
            ue = tries.ue - POWER_ADDRESS * (tries.kind == Kind.POWER.value)
            is_known = np.isin(tries.kind, ON_THE_AIR) & (tries.fate <= max(Fate))
            if not (is_known & nodes.holds(tries.ap) & (ue >= 0) & (ue < self._ue_count)).all():
                return "tries of an unknown kind or fate, or of links that are not its own"
        return None

    def _check(self, tables: Sequence[LinkTable]) -> None:
        """Refuses foreign or unsorted links in the AP hosts' answers. They would be misread as results."""
        for (url, nodes), table in zip(self.aps.items(), tables, strict=True):
            if not (nodes.holds(table.ap).all() and (table.ue < self._ue_count).all()):
                raise HostError(f"the AP host at {url} answered with links that are not its own", url)
            if not is_ascending(table.key):
                raise HostError(f"the AP host at {url} answered with links out of order", url)
