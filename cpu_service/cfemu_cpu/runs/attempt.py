"""Plays a run in one worker, on one set of hosts, until it ends or something fails."""

import asyncio
import logging
from functools import partial

from cfemu_cpu.instruments.record import Record
from cfemu_cpu.registry import RegisteredHost
from cfemu_cpu.results.run import SPARE_ROUNDS
from cfemu_cpu.runs.live import LiveRun
from cfemu_cpu.runs.services import Services
from cfemu_cpu.workers.player import Assignment, Played, Player
from cfemu_cpu.workers.worker import Worker
from cfemu_shared.scenario.code import CODE_KEYS, value_of
from cfemu_shared.scenario.script import Script

log = logging.getLogger(__name__)

_RATES_AT_ONCE = 2**16
_ROUNDS_AT_ONCE = 256


class RunAttempt:
    """One attempt to play a run to its end, from its last checkpoint.

    Rounds depend only on the scenario and the stored schedules, so those that are played again come out as before.
    """

    def __init__(self, live: LiveRun, worker: Worker, services: Services) -> None:
        self._live, self._run = live, live.run
        self._worker, self._services, self._store = worker, services, services.store
        self._events_known = 0
        worker.on_progress = partial(setattr, live.run, "round_progress")
        worker.next_epoch = self._next_epoch

    async def play(self, nodes: list[RegisteredHost]) -> None:
        run, scenario = self._run, (await self._live.load()).scenario
        first_round = checkpoint_round = await self._open(nodes)
        if scenario.spectral_efficiency:
            await self._recall_rates(scenario.network.ues)

        for index in range(first_round, scenario.rounds):
            try:
                if index < run.rounds_done:
                    await self._play_again(index)
                else:
                    await self._play_new(needed_from=checkpoint_round if scenario.mobility else index)
            finally:
                run.round_progress = 0
            if scenario.mobility and (index + 1) % self._services.settings.checkpoint_every == 0:
                packed, checkpoint_round = await self._worker.call(Player.checkpoint), index + 1
                await asyncio.to_thread(self._store.save_checkpoint, run, packed)

    async def _open(self, nodes: list[RegisteredHost]) -> int:
        """Opens the sessions, and returns the checkpoint's round. Only the worker unpacks it: it may be large."""
        run, settings = self._run, self._services.settings
        ap_urls, ue_urls = ([node.url for node in nodes if node.kind == kind] for kind in ("ap", "ue"))
        run.ap_hosts, run.ue_hosts = len(ap_urls), len(ue_urls)
        checkpoint = await asyncio.to_thread(self._store.checkpoint, run.id)
        epoch, scenario = await self._next_epoch(), (await self._live.load()).snapshot()
        job = Assignment(
            run_id=run.id,
            scenario=scenario,
            capture=run.capture,
            rounds_done=run.rounds_done,
            summary=run.summary,
            checkpoint=checkpoint,
            epoch=epoch,
            ap_urls=ap_urls,
            ue_urls=ue_urls,
            token=settings.require_token(),
            call_timeout_s=settings.call_timeout_s,
        )
        next_round, digests = await self._worker.call(Player.open, job)
        self._events_known = len(scenario.events)
        log.info("sessions opened", extra={"run": run.id, "round": next_round, "epoch": epoch})

        # Each worker imports the installed code anew.
        for key, digest in digests.items():
            if run.rounds_done and run.installed_digests.get(key) not in (None, digest):
                code = f"the code of the {CODE_KEYS[key]} {value_of(scenario, key)!r}"
                await self._live.warn([f"{code} changed at round {run.rounds_done}: run it again"])
            if digest and run.provenance and not run.rounds_done:
                run.provenance.user_digests[key] = digest
        run.installed_digests = digests
        return next_round

    async def _recall_rates(self, ues: int) -> None:
        """Gives the worker the stored rates of the rounds before a fault, which the pooled percentiles need."""

        def rates_of(rounds: range) -> list[Record]:
            return [record.only("ues") for record in self._store.records(self._run.id, rounds)]

        kept, step = self._run.kept_rounds, max(min(_RATES_AT_ONCE // ues, _ROUNDS_AT_ONCE), 1)
        for start in range(0, len(kept), step):
            await self._worker.call(Player.recall, await asyncio.to_thread(rates_of, kept[start : start + step]))

    async def _next_epoch(self) -> int:
        """A new epoch number. It is saved first, so that it never repeats, even across a restart of the CPU."""
        async with self._live.saving():
            self._run.epoch += 1
        return self._run.epoch

    async def _follow(self, script: Script) -> None:
        if events := script.scenario.events[self._events_known :]:
            await self._worker.call(Player.follow, events)
            self._events_known += len(events)

    async def _play_again(self, index: int) -> None:
        """Replays a round from before a fault, with the schedule and the powers that a step gave it, if any."""
        (stored,) = await asyncio.to_thread(list, self._store.records(self._run.id, range(index, index + 1)))
        await self._worker.call(Player.play_again, stored.schedule, stored.given_powers)

    async def _play_new(self, needed_from: int) -> None:
        order = await self._live.next_order(self._worker, self._follow)
        played = await self._worker.call(Player.play, order.schedule, order.powers, order.soundings)
        await self._keep(played, needed_from)

    async def _keep(self, played: Played, needed_from: int) -> None:
        """Stores a round. Those from `needed_from` on stay in the store, since a recovery replays them."""
        run, record = self._run, played.record
        async with self._live.saving(played.packed, min(needed_from, run.kept_rounds.start - SPARE_ROUNDS)):
            run.warn(played.warnings)
            self._live.count_round(record)
            run.summary = played.summary
        seconds = record.wire["seconds"]
        self._services.round_seconds.observe(seconds)
        log.info("round done", extra={"run": run.id, "round": record.round, "seconds": round(seconds, 4)})
