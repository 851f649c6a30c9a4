"""Takes one run to its end, whatever happens to its hosts and its worker."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from itertools import chain
from typing import NoReturn

from cfemu_cpu.registry import RegisteredHost
from cfemu_cpu.results.run import Incident
from cfemu_cpu.runs import losses
from cfemu_cpu.runs.attempt import RunAttempt
from cfemu_cpu.runs.features import Needs
from cfemu_cpu.runs.live import LiveRun
from cfemu_cpu.runs.services import Services
from cfemu_cpu.store.errors import DamagedRunError, StoreError
from cfemu_cpu.workers.errors import OutOfMemoryError, WorkerCrashedError, WorkerLostError
from cfemu_cpu.workers.pool import TICK_S
from cfemu_cpu.workers.worker import Worker
from cfemu_shared.errors import HostError, InputError
from cfemu_shared.http.ports import RemoteAp, RemoteUe

log = logging.getLogger(__name__)

# Counted while no new round is finished. Together they make sure that a run ends.
_STRIKES_PER_HOST = 3
_FAULTS_IN_A_ROW = 100
_CLOSE_TIMEOUT_S = 2
_MEMORY_WAIT_S = 10
_POLL_S = 0.02


class _NoHostsError(Exception):
    pass


class Supervisor:
    """Plays a run, and after each fault makes a new attempt, in a new worker and on the live hosts."""

    def __init__(self, live: LiveRun, services: Services) -> None:
        self._live, self._run, self._services = live, live.run, services
        # By host, and under "cpu" for lost workers.
        self._strikes: Counter[str] = Counter()
        self._banned: set[str] = set()
        self._used: dict[str, RegisteredHost] = {}

    async def execute(self) -> None:
        """Plays the run to its end and stores its final status, unless it is cancelled or the store fails."""
        run = self._run
        try:
            if run.suspicion:
                losses.count_kill(run)
                await self._live.save()
            await self._live.wait_for_turn()
            scenario = (await self._live.load()).scenario
            while run.rounds_done < scenario.rounds:
                await self._wait_for_room()
                await self._attempt(await self._wait_for_hosts())
            run.status = "complete"
        except _NoHostsError as error:
            run.status, run.cause, run.error = "degraded" if run.rounds_done else "failed", "hosts", str(error)
        except InputError as error:
            run.status, run.cause, run.error = "failed", "input", str(error)
        except losses.RunFailedError as error:
            run.status, run.cause, run.error = "failed", error.cause, str(error)
        except DamagedRunError as error:
            run.status, run.cause, run.error = "failed", "store", str(error)
        except StoreError:
            raise
        except Exception as error:
            log.exception("internal error", extra={"run": run.id, "round": run.rounds_done})
            run.status, run.cause, run.error = "failed", "internal", f"internal error in the CPU: {error!r}"
        finally:
            await self._close_sessions()
        await self._live.save()
        log.info("run ended", extra={"run": run.id, "round": run.rounds_done, "status": run.status})

    async def _wait_for_room(self) -> None:
        """Waits while other runs have all memory. If none is freed, the run starts all the same."""
        workers = self._services.workers
        if not workers.has_room:
            await self._wait_for_memory("other runs have all memory", lambda: workers.has_room)

    async def _wait_for_memory(self, reason: str, is_there: Callable[[], bool]) -> bool:
        """Waits until `is_there()`. False if that takes long, and no other run is about to free memory."""
        self._note(Incident(round=self._run.rounds_done, host="cpu", reason=f"{reason}. It waits for memory"))
        await self._live.save()
        deadline_s = time.monotonic() + _MEMORY_WAIT_S
        while not is_there():
            if self._live.others_will_end:
                deadline_s = time.monotonic() + _MEMORY_WAIT_S
            elif time.monotonic() > deadline_s:
                return False
            await asyncio.sleep(_POLL_S)
        return True

    async def _wait_for_hosts(self) -> list[RegisteredHost]:
        wait_s = self._services.settings.host_wait_s
        deadline_s = time.monotonic() + wait_s
        while self._strikes.total() < _FAULTS_IN_A_ROW:
            nodes = [node for node in self._services.registry.nodes() if node.id not in self._banned]
            script = await self._live.load()
            needs = Needs.of_run(script, self._run.signalled_powers)
            lacks = {node.id: needs.missed_by(node) for node in nodes}
            aps, ues = ([node for node in nodes if node.kind == kind and not lacks[node.id]] for kind in ("ap", "ue"))
            network, unfit = script.scenario.network, list(chain(*lacks.values()))
            self._live.hosts = aps[: network.aps] + ues[: network.ues]
            await self._live.warn(unfit)
            if aps and ues:
                return self._live.hosts
            if self._live.is_idle:
                deadline_s = time.monotonic() + wait_s
            elif time.monotonic() >= deadline_s:
                missing = " or ".join(kind for kind, nodes in (("AP", aps), ("UE", ues)) if not nodes)
                raise self._gave_up("; ".join([f"no working {missing} host within {wait_s:g} s", *unfit]))
            await asyncio.sleep(_POLL_S)
        raise self._gave_up(f"{_FAULTS_IN_A_ROW} faults in a row")

    def _gave_up(self, reason: str) -> _NoHostsError:
        run = self._run
        lost = {incident.host: incident.reason for incident in run.incidents[-4:] if incident.url}
        faults = "".join(f" Lost {host}: {why.rstrip('.')}." for host, why in lost.items())
        return _NoHostsError(f"{reason}; rounds from {run.rounds_done} on are missing.{faults}")

    async def _attempt(self, nodes: list[RegisteredHost]) -> None:
        self._used |= {node.url: node for node in nodes}
        rounds_before = self._run.rounds_done
        try:
            try:
                await self._play_and_watch(nodes)
            finally:
                if self._run.rounds_done > rounds_before:
                    self._strikes.clear()
        except HostError as error:
            await self._blame(next((node for node in nodes if node.url == error.url), nodes[0]), str(error))
        except WorkerLostError as error:
            await self._judge(error)

    async def _play_and_watch(self, nodes: list[RegisteredHost]) -> None:
        services = self._services
        async with services.workers.worker(self._run.id) as worker:
            play = RunAttempt(self._live, worker, services).play(nodes)
            watches = services.registry.watch(nodes), self._watch(worker)
            tasks = [asyncio.create_task(each) for each in (play, *watches)]
            try:
                done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)
        # The attempt comes first, as it knows best why its worker is gone.
        next(task for task in tasks if task in done).result()

    async def _watch(self, worker: Worker) -> NoReturn:
        """Keeps the run's `suspicion` up to date, and raises if the worker dies while it answers a request."""
        while worker.is_busy or not worker.ended.is_set():
            await asyncio.sleep(TICK_S if worker.is_busy else 5 * TICK_S)
            suspicion = losses.suspicion(worker, self._services.workers)
            if suspicion != self._run.suspicion and not worker.ended.is_set():
                async with self._live.saving():
                    self._run.suspicion = suspicion
        raise WorkerLostError("its process ended while it answered a request")

    async def _judge(self, loss: WorkerLostError) -> None:
        """Records the loss of a worker. Raises if the run itself is the cause."""
        run = self._run
        if self._strikes["cpu"] >= _FAULTS_IN_A_ROW:
            raise losses.RunFailedError(f"round {run.rounds_done} lost {_FAULTS_IN_A_ROW} workers: {loss}")
        if isinstance(loss, OutOfMemoryError):
            await self._give_way(loss)
            return
        self._note(Incident(round=run.rounds_done, host="cpu", reason=str(loss)))
        if isinstance(loss, WorkerCrashedError):
            losses.count_crash(run, str(loss))
        else:
            losses.count_kill(run)
        await self._live.save()

    async def _give_way(self, loss: OutOfMemoryError) -> None:
        """Waits until the other runs have halved their memory, so that the last attempt has nearly all of it."""
        self._run.suspicion, workers = 0, self._services.workers
        if not loss.others_bytes or not await self._wait_for_memory(
            str(loss), lambda: workers.size_bytes <= loss.others_bytes / 2
        ):
            raise losses.TooLargeError(str(loss), self._run.rounds_done)

    async def _blame(self, node: RegisteredHost, reason: str) -> None:
        self._note(Incident(round=self._run.rounds_done, host=node.id, url=node.url, reason=reason))
        self._services.registry.drop(node)
        if self._strikes[node.id] >= _STRIKES_PER_HOST:
            self._banned.add(node.id)
        self._run.suspicion = 0
        await self._live.save()

    def _note(self, incident: Incident) -> None:
        log.warning("%s", incident.reason, extra={"run": self._run.id, "round": incident.round, "host": incident.host})
        self._run.note(incident)
        self._services.incidents.inc()
        self._strikes[incident.host] += 1

    async def _close_sessions(self) -> None:
        """Closes the run on its hosts. One that misses this frees it when a heartbeat's answer no longer lists it."""
        services = self._services
        calls = [
            (RemoteAp if node.kind == "ap" else RemoteUe)(services.client, node.url).close(self._run.id)
            for node in self._used.values()
            if services.registry.is_alive(node)
        ]
        with suppress(TimeoutError):
            async with asyncio.timeout(_CLOSE_TIMEOUT_S):
                await asyncio.gather(*calls, return_exceptions=True)
