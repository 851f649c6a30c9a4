"""Plays a run in one worker, on one set of hosts, until it ends or something fails."""

import asyncio
import logging
from functools import partial

from cfemu_cpu.instruments.summary import Summariser
from cfemu_cpu.registry import RegisteredHost
from cfemu_cpu.rounds.checkpoint import Checkpoint
from cfemu_cpu.runs.live import LiveRun
from cfemu_cpu.runs.provenance import SCHEME_KEY
from cfemu_cpu.runs.run import SPARE_ROUNDS
from cfemu_cpu.runs.services import Services
from cfemu_cpu.workers.player import Assignment, Played, Player
from cfemu_cpu.workers.worker import Worker
from cfemu_shared.scenario.script import Script

log = logging.getLogger(__name__)


class Attempt:
    """It begins at the last checkpoint.

    Rounds depend only on the scenario and the stored schedules, so those that are played again come out as before.
    """

    def __init__(self, live: LiveRun, summariser: Summariser, worker: Worker, services: Services) -> None:
        self._live, self._run, self._summariser = live, live.run, summariser
        self._worker, self._services, self._store = worker, services, services.store
        self._events_known = 0
        worker.on_progress = partial(setattr, live.run, "round_progress")
        worker.next_epoch = self._next_epoch

    async def play(self, nodes: list[RegisteredHost]) -> None:
        run, scenario = self._run, (await self._live.load()).scenario
        checkpoint = Checkpoint(run.rounds_done)
        if scenario.mobility:
            checkpoint = await asyncio.to_thread(self._store.checkpoint, run.id)
        await self._open(nodes, checkpoint)

        checkpoint_round = checkpoint.next_round
        for index in range(checkpoint.next_round, scenario.rounds):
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

    async def _open(self, nodes: list[RegisteredHost], checkpoint: Checkpoint) -> None:
        run, settings = self._run, self._services.settings
        ap_urls, ue_urls = ([node.url for node in nodes if node.kind == kind] for kind in ("ap", "ue"))
        run.ap_hosts, run.ue_hosts = len(ap_urls), len(ue_urls)
        epoch, script = await self._next_epoch(), await self._live.load()
        token, timeout_s = settings.require_token(), settings.call_timeout_s
        job = Assignment(run.id, script, run.capture, checkpoint, epoch, ap_urls, ue_urls, token, timeout_s)
        digest = await self._worker.call(Player.open, job)
        self._events_known = len(script.events)
        log.info("sessions opened", extra={"run": run.id, "round": checkpoint.next_round, "epoch": epoch})

        # Each worker imports an installed scheme anew.
        if run.rounds_done and run.scheme_digest not in (None, digest):
            name = script.scenario.scheduler.scheme
            await self._live.warn([f"the code of the scheme {name!r} changed at round {run.rounds_done}: run it again"])
        run.scheme_digest = digest
        if digest and run.provenance and not run.rounds_done:
            run.provenance.user_digests[SCHEME_KEY] = digest

    async def _next_epoch(self) -> int:
        """It is saved first, so that it never repeats, even across a restart of the CPU."""
        async with self._live.saving():
            self._run.epoch += 1
        return self._run.epoch

    async def _follow(self, script: Script) -> None:
        if events := script.scenario.events[self._events_known :]:
            await self._worker.call(Player.follow, events)
            self._events_known += len(events)

    async def _play_again(self, index: int) -> None:
        """A round from before a fault, with the schedule that a step gave it, if any."""
        (stored,) = await asyncio.to_thread(list, self._store.records(self._run.id, range(index, index + 1)))
        await self._worker.call(Player.play_again, stored.schedule)

    async def _play_new(self, needed_from: int) -> None:
        order = await self._live.next_order(self._worker, self._follow)
        played = await self._worker.call(Player.play, order.schedule, order.soundings)
        await self._keep(played, needed_from)

    async def _keep(self, played: Played, needed_from: int) -> None:
        """A recovery plays the rounds from `needed_from` on again, so those stay in the store."""
        run, record = self._run, played.record
        async with self._live.saving(played.packed, min(needed_from, run.kept_rounds.start - SPARE_ROUNDS)):
            run.warn(played.warnings)
            self._live.count_round(record)
            self._summariser.add(record)
        seconds = record.wire["seconds"]
        self._services.round_seconds.observe(seconds)
        log.info("round done", extra={"run": run.id, "round": record.round, "seconds": round(seconds, 4)})
