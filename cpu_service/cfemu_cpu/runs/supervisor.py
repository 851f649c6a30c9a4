"""Takes one run to its end, whatever happens to its hosts."""

import asyncio
import logging
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain

import prometheus_client

from cfemu_cpu.caveats.schemes import given_schedule_warnings
from cfemu_cpu.instruments.record import Record
from cfemu_cpu.instruments.summary import Summariser
from cfemu_cpu.node.schemes.installed import digest_in_memory
from cfemu_cpu.registry import RegisteredHost, Registry
from cfemu_cpu.rounds.checkpoint import Checkpoint
from cfemu_cpu.rounds.hosts import Hosts, Ports
from cfemu_cpu.rounds.steps import Rounds
from cfemu_cpu.runs.features import missing_features
from cfemu_cpu.runs.live import LiveRun
from cfemu_cpu.runs.run import SPARE_ROUNDS, Incident
from cfemu_cpu.runs.store import Store, StoreError
from cfemu_shared import progress
from cfemu_shared.errors import HostError, InputError
from cfemu_shared.http.client import Client
from cfemu_shared.http.ports import RemoteAp, RemoteUe
from cfemu_shared.http.settings import CpuSettings
from cfemu_shared.scenario import Scenario

log = logging.getLogger(__name__)

# Counted while no new round is finished. Together they make sure that a run ends.
_STRIKES_PER_HOST = 3
_FAULTS_IN_A_ROW = 100
_CLOSE_TIMEOUT_S = 2
_POLL_S = 0.02


@dataclass(frozen=True)
class Services:
    """What all runs of one CPU share."""

    settings: CpuSettings
    store: Store
    registry: Registry
    client: Client
    round_seconds: prometheus_client.Histogram
    incidents: prometheus_client.Counter


class _NoHostsError(Exception):
    pass


class Supervisor:
    """After a fault it spreads the nodes over the living hosts, and goes back to the last checkpoint.

    Rounds depend only on the scenario and the stored schedules, so those that are played again come out as before.
    """

    _summariser: Summariser

    def __init__(self, live: LiveRun, services: Services) -> None:
        self._live, self._run, self._services = live, live.run, services
        self._strikes: Counter[str] = Counter()
        self._banned: set[str] = set()
        self._used: dict[str, RegisteredHost] = {}

    async def execute(self) -> None:
        """Ends with the run's final status in the store, unless it is cancelled or the store fails."""
        run = self._run
        try:
            await self._live.wait_for_turn()
            scenario = (await self._live.load()).scenario
            self._summariser = await asyncio.to_thread(self._summarise_stored_rounds, scenario)
            run.summary = self._summariser.summary
            await asyncio.to_thread(self._note_the_schemes_code, scenario)
            while run.rounds_done < scenario.rounds:
                await self._attempt(await self._wait_for_hosts())
            run.status = "complete"
        except _NoHostsError as error:
            run.status, run.cause, run.error = "degraded" if run.rounds_done else "failed", "hosts", str(error)
        except InputError as error:
            run.status, run.cause, run.error = "failed", "input", str(error)
        except StoreError:
            raise
        except Exception as error:
            log.exception("internal error", extra={"run": run.id, "round": run.rounds_done})
            run.status, run.cause, run.error = "failed", "internal", f"internal error in the CPU: {error!r}"
        finally:
            await self._close_sessions()
        await self._live.save()
        log.info("run ended", extra={"run": run.id, "round": run.rounds_done, "status": run.status})

    def _summarise_stored_rounds(self, scenario: Scenario) -> Summariser:
        """A pooled percentile needs the rates of the rounds before a restart, and only the store has them."""
        run, summariser = self._run, Summariser(scenario)
        with_rates = scenario.spectral_efficiency is not None
        records = self._services.store.records(run.id, run.kept_rounds, arrays=with_rates)
        if run.kept_rounds.start:
            summariser.go_on_from(run.summary, records)
            return summariser
        for record in records:
            summariser.add(record)
        return summariser

    def _note_the_schemes_code(self, scenario: Scenario) -> None:
        """A CPU that takes a run up again may have imported a newer scheme than the one that began it."""
        run, name = self._run, scenario.scheduler.scheme
        digest = digest_in_memory(name) if scenario.scheduler.is_installed else None
        if run.rounds_done and run.scheme_digest not in (None, digest):
            run.warn([f"the code of the scheme {name!r} changed at round {run.rounds_done}: run it again"])
        run.scheme_digest = digest

    async def _wait_for_hosts(self) -> list[RegisteredHost]:
        wait_s = self._services.settings.host_wait_s
        deadline_s = time.monotonic() + wait_s
        while self._strikes.total() < _FAULTS_IN_A_ROW:
            nodes = [node for node in self._services.registry.nodes() if node.id not in self._banned]
            script = await self._live.load()
            lacks = {node.id: missing_features(node, script) for node in nodes}
            aps, ues = ([node for node in nodes if node.kind == kind and not lacks[node.id]] for kind in ("ap", "ue"))
            network, unfit = script.scenario.network, list(chain(*lacks.values()))
            self._live.hosts = aps[: network.aps] + ues[: network.ues]
            await self._warn(unfit)
            if aps and ues:
                return self._live.hosts
            if self._live.is_idle:
                deadline_s = time.monotonic() + wait_s
            elif time.monotonic() >= deadline_s:
                missing = " or ".join(kind for kind, nodes in (("AP", aps), ("UE", ues)) if not nodes)
                raise self._gave_up("; ".join([f"no working {missing} host within {wait_s:g} s", *unfit]))
            await asyncio.sleep(_POLL_S)
        raise self._gave_up(f"{_FAULTS_IN_A_ROW} faults in a row")

    async def _warn(self, warnings: list[str]) -> None:
        if not set(warnings) <= set(self._run.warnings):
            async with self._live.saving():
                self._run.warn(warnings)

    def _gave_up(self, reason: str) -> _NoHostsError:
        run = self._run
        lost = {incident.host: incident.reason for incident in run.incidents[-4:] if incident.url}
        faults = "".join(f" Lost {host}: {why.rstrip('.')}." for host, why in lost.items())
        return _NoHostsError(f"{reason}; rounds from {run.rounds_done} on are missing.{faults}")

    async def _attempt(self, nodes: list[RegisteredHost]) -> None:
        self._used |= {node.url: node for node in nodes}
        tasks = [asyncio.create_task(c) for c in (self._play(nodes), self._services.registry.watch(nodes))]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
        try:
            done.pop().result()
        except HostError as error:
            await self._blame(next((node for node in nodes if node.url == error.url), nodes[0]), str(error))

    async def _play(self, nodes: list[RegisteredHost]) -> None:
        run, live, store, client = self._run, self._live, self._services.store, self._services.client
        ports = Ports(
            {node.url: RemoteAp(client, node.url) for node in nodes if node.kind == "ap"},
            {node.url: RemoteUe(client, node.url) for node in nodes if node.kind == "ue"},
        )
        run.ap_hosts, run.ue_hosts = len(ports.aps), len(ports.ues)
        epoch, script = await self._next_epoch(), await live.load()
        scenario, checkpoint = script.scenario, Checkpoint(run.rounds_done)
        if scenario.mobility:
            checkpoint = await asyncio.to_thread(store.checkpoint, run.id)
        hosts = Hosts(run.id, ports, scenario.network.aps, scenario.network.ues)
        rounds = await asyncio.to_thread(Rounds, script, hosts, run.capture, threaded=True, next_epoch=self._next_epoch)
        await rounds.open(epoch, checkpoint)
        log.info("sessions opened", extra={"run": run.id, "round": rounds.next_round, "epoch": run.epoch})

        while rounds.next_round < scenario.rounds:
            is_new = rounds.next_round == run.rounds_done
            # Leaving the block, as a cancel does, also stops the thread that computes the round.
            with progress.watching(partial(setattr, run, "round_progress")):
                record = await (self._play_new(rounds) if is_new else self._play_again(rounds))
            run.round_progress = 0
            if is_new:
                await self._keep(record, needed_from=checkpoint.next_round if scenario.mobility else record.round)
            if scenario.mobility and rounds.next_round % self._services.settings.checkpoint_every == 0:
                checkpoint = await rounds.checkpoint()
                await asyncio.to_thread(store.save_checkpoint, run.id, checkpoint)

    async def _next_epoch(self) -> int:
        """It is saved first, so that it never repeats, even across a restart of the CPU."""
        async with self._live.saving():
            self._run.epoch += 1
        return self._run.epoch

    async def _play_again(self, rounds: Rounds) -> Record:
        """A round from before a fault, with the schedule that a step gave it, if any."""
        index = rounds.next_round
        (stored,) = await asyncio.to_thread(list, self._services.store.records(self._run.id, range(index, index + 1)))
        return await rounds.play(stored.schedule)

    async def _play_new(self, rounds: Rounds) -> Record:
        order = await self._live.next_order(rounds)
        problem = await rounds.observe()
        record = await rounds.play(order.schedule, soundings=order.soundings)
        if order.schedule:
            record.keep_schedule(order.schedule)
            await self._warn(given_schedule_warnings(problem))
        return record

    async def _keep(self, record: Record, needed_from: int) -> None:
        """A recovery plays the rounds from `needed_from` on again, so those stay in the store."""
        run, seconds = self._run, record.wire["seconds"]
        async with self._live.saving(record, drop_before=min(needed_from, run.kept_rounds.start - SPARE_ROUNDS)):
            self._live.count_round(record)
            self._summariser.add(record)
            self._strikes.clear()
        self._services.round_seconds.observe(seconds)
        log.info("round done", extra={"run": run.id, "round": record.round, "seconds": round(seconds, 4)})

    async def _blame(self, node: RegisteredHost, reason: str) -> None:
        run = self._run
        log.warning("%s", reason, extra={"run": run.id, "round": run.rounds_done, "host": node.id})
        run.note(Incident(round=run.rounds_done, host=node.id, url=node.url, reason=reason))
        self._services.incidents.inc()
        self._services.registry.drop(node)
        self._strikes[node.id] += 1
        if self._strikes[node.id] >= _STRIKES_PER_HOST:
            self._banned.add(node.id)
        await self._live.save()

    async def _close_sessions(self) -> None:
        """Hosts that miss this free the run later, when a heartbeat's answer no longer lists it."""
        services = self._services
        calls = [
            (RemoteAp if node.kind == "ap" else RemoteUe)(services.client, node.url).close(self._run.id)
            for node in self._used.values()
            if services.registry.is_alive(node)
        ]
        with suppress(TimeoutError):
            async with asyncio.timeout(_CLOSE_TIMEOUT_S):
                await asyncio.gather(*calls, return_exceptions=True)
