"""All that a worker does for its run. It has the run's rounds, and talks to the hosts itself."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import NamedTuple

from cfemu_cpu.api.problems import ProblemJson
from cfemu_cpu.caveats.mask import mask_warnings
from cfemu_cpu.caveats.schemes import given_schedule_warnings
from cfemu_cpu.instruments.record import Capture, Record
from cfemu_cpu.node.planner import Planner
from cfemu_cpu.node.problem import Schedule
from cfemu_cpu.node.schemes import missing_schedule
from cfemu_cpu.node.schemes.installed import digest_in_memory
from cfemu_cpu.node.validation import GIVEN
from cfemu_cpu.rounds.checkpoint import Checkpoint
from cfemu_cpu.rounds.hosts import Hosts, Ports
from cfemu_cpu.rounds.observation import observe
from cfemu_cpu.rounds.rehearsal import rehearse
from cfemu_cpu.rounds.steps import Rounds
from cfemu_cpu.store.forecast import round_bytes
from cfemu_cpu.store.packing import PackedRound, pack
from cfemu_shared import limits
from cfemu_shared.errors import InputError
from cfemu_shared.http.client import Client
from cfemu_shared.http.ports import RemoteAp, RemoteUe
from cfemu_shared.scenario import Event, Scenario
from cfemu_shared.scenario.script import Script
from cfemu_shared.sizes import size_text
from cfemu_shared.world.drop import Site


@dataclass(frozen=True)
class Assignment:
    """A run, and the hosts on which to take it up."""

    run_id: str
    script: Script
    capture: Capture
    checkpoint: Checkpoint
    epoch: int
    ap_urls: list[str]
    ue_urls: list[str]
    token: str
    call_timeout_s: float


class Played(NamedTuple):
    """`record` has only the arrays that a summary needs. All of them are in `packed`."""

    record: Record
    packed: PackedRound
    warnings: list[str]


class Player:
    """`next_epoch` gives an epoch that the hosts have never seen."""

    # `open` sets these.
    _rounds: Rounds
    _script: Script

    def __init__(self, next_epoch: Callable[[], Awaitable[int]]) -> None:
        self._next_epoch = next_epoch

    async def greet(self) -> None:
        """Shows that the worker is up."""

    async def open(self, job: Assignment) -> str | None:
        """Returns the digest of the scheme's code, if that comes from another package."""
        client, scenario = Client(job.token, job.call_timeout_s), job.script.scenario
        ports = Ports(
            {url: RemoteAp(client, url) for url in job.ap_urls}, {url: RemoteUe(client, url) for url in job.ue_urls}
        )
        hosts = Hosts(job.run_id, ports, scenario.network.aps, scenario.network.ues)
        self._script, self._rounds = job.script, Rounds(job.script, hosts, job.capture, self._next_epoch)
        await self._rounds.open(job.epoch, job.checkpoint)
        return digest_in_memory(scenario.scheduler.scheme) if scenario.scheduler.is_installed else None

    async def follow(self, events: list[Event]) -> None:
        """Takes on live changes."""
        for event in events:
            self._script = self._script.extended(event)
        self._rounds.follow(self._script)

    async def observe(self) -> None:
        self._rounds.observe()

    async def problem_json(self, matrices: bool) -> bytes:
        problem, event_count = self._rounds.observe(), len(self._script.events)
        return ProblemJson.of(problem, self._rounds.planner, event_count, matrices).model_dump_json().encode()

    async def check(self, schedule: Schedule | None) -> Schedule | None:
        """That of a step. Raises `InputError` if the next round cannot be played with it."""
        problem = self._rounds.observe()
        if schedule:
            return self._rounds.planner.check(schedule, problem, GIVEN)
        if problem.updates and problem.scenario.scheduler.is_external:
            raise missing_schedule(problem)
        return None

    async def play(self, schedule: Schedule | None, soundings: bool) -> Played:
        problem = self._rounds.observe()
        warnings = given_schedule_warnings(problem) if schedule else []
        record = await self._rounds.play(schedule, soundings=soundings)
        if not record.metrics["links"]:
            warnings += mask_warnings(problem)
        if schedule:
            record.keep_schedule(schedule)
        packed = PackedRound.of(record)
        if packed.size_bytes > limits.STORED_ROUND_BYTES:
            raise InputError(
                f"round {record.round} takes {size_text(packed.size_bytes)}, and the store holds at most "
                f"{size_text(limits.STORED_ROUND_BYTES)} for one: leave out --iq, --trace or --pcap"
            )
        return Played(record.only("ues"), packed, warnings)

    async def play_again(self, schedule: Schedule | None) -> None:
        """A round that is in the store already."""
        await self._rounds.play(schedule)

    async def checkpoint(self) -> bytes:
        return pack((await self._rounds.checkpoint()).to_arrays())

    async def rehearse(self, trials: list[Scenario]) -> None:
        for settings in trials:
            rehearse(settings)

    async def round_bytes(self, scenario: Scenario, capture: Capture) -> int:
        return round_bytes(scenario, capture)


def warm_up() -> None:
    """Numba takes half a second for the first function that it loads. Forks of this process are then spared that."""
    scenario = Scenario.model_validate({"network": {"aps": 1, "ues": 1, "area_m": 1}})
    Planner(scenario).decide(observe(Site(scenario).drop(0), 0))
