"""All that a worker does for its run. It has the run's rounds, and talks to the hosts itself."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import NamedTuple

from cfemu_cpu.caveats.mask import mask_warnings
from cfemu_cpu.caveats.power import round_power_warnings
from cfemu_cpu.caveats.schemes import given_schedule_warnings, plan_warnings
from cfemu_cpu.instruments.record import Capture, Record
from cfemu_cpu.instruments.summary import Summariser, Summary
from cfemu_cpu.node.installed import installed_digests, own_functions
from cfemu_cpu.node.planner import Planner
from cfemu_cpu.node.power.given import GivenPowers
from cfemu_cpu.node.power.terms_json import PowerProblemJson
from cfemu_cpu.node.problem import Schedule
from cfemu_cpu.node.problem_json import ProblemJson
from cfemu_cpu.node.schemes import missing_schedule
from cfemu_cpu.node.validation import GIVEN
from cfemu_cpu.rounds.checkpoint import Checkpoint
from cfemu_cpu.rounds.hosts import Hosts, Ports
from cfemu_cpu.rounds.observation import observe
from cfemu_cpu.rounds.rehearsal import rehearse
from cfemu_cpu.rounds.sequence import Rounds
from cfemu_cpu.store.errors import DamagedRunError
from cfemu_cpu.store.forecast import round_bytes
from cfemu_cpu.store.packing import PackedRound, pack, unpack
from cfemu_shared import limits
from cfemu_shared.errors import InputError
from cfemu_shared.http.client import Client
from cfemu_shared.http.ports import RemoteAp, RemoteUe
from cfemu_shared.scenario import Event, Scenario
from cfemu_shared.scenario.code import require_options
from cfemu_shared.scenario.script import Script
from cfemu_shared.sizes import size_text
from cfemu_shared.world.drop import Site


@dataclass(frozen=True)
class Assignment:
    """A run, and the hosts on which to take it up.

    `checkpoint` is as the store holds it. Without one, a run with mobility starts again, and any other goes on.
    """

    run_id: str
    scenario: Scenario
    capture: Capture
    rounds_done: int
    summary: Summary
    checkpoint: bytes | None
    epoch: int
    ap_urls: list[str]
    ue_urls: list[str]
    token: str
    call_timeout_s: float


class Opened(NamedTuple):
    """The round at which a run goes on, and the digests of its code from other packages, by key."""

    next_round: int
    digests: dict[str, str | None]


class Played(NamedTuple):
    """A finished round, whose arrays are in `packed` alone, and the run's `summary` with that round."""

    record: Record
    packed: PackedRound
    summary: Summary
    warnings: list[str]


class Player:
    """The calls that the CPU makes of a worker. `next_epoch` gives an epoch that the hosts have never seen."""

    # `open` sets these.
    _rounds: Rounds
    _script: Script
    _summariser: Summariser

    def __init__(self, next_epoch: Callable[[], Awaitable[int]]) -> None:
        self._next_epoch = next_epoch

    async def greet(self) -> None:
        """Shows that the worker is up."""

    async def open(self, job: Assignment) -> Opened:
        client, scenario, checkpoint = Client(job.token, job.call_timeout_s), job.scenario, _checkpoint_of(job)
        require_options(scenario, own_functions(scenario))
        ports = Ports(
            {url: RemoteAp(client, url) for url in job.ap_urls}, {url: RemoteUe(client, url) for url in job.ue_urls}
        )
        hosts = Hosts(job.run_id, ports, scenario.network.aps, scenario.network.ues)
        self._script, self._summariser = Script(scenario), Summariser(scenario, job.summary)
        self._rounds = Rounds(self._script, hosts, job.capture, self._next_epoch)
        await self._rounds.open(job.epoch, checkpoint)
        return Opened(checkpoint.next_round, installed_digests(scenario))

    async def recall(self, records: list[Record]) -> None:
        """Takes the rates of stored rounds, which the summary's pooled percentiles need."""
        for record in records:
            self._summariser.recall(record)

    async def follow(self, events: list[Event]) -> None:
        """Takes on live changes."""
        for event in events:
            self._rounds.add_event(self._script.prepare(event))

    async def observe(self) -> None:
        self._rounds.observe()

    async def problem_json(self, matrices: bool) -> bytes:
        problem, event_count = self._rounds.observe(), len(self._script.events)
        return ProblemJson.of(problem, self._rounds.planner, event_count, matrices).model_dump_json().encode()

    async def terms_json(self, schedule: Schedule | None, uplink: bool, downlink: bool) -> bytes:
        terms = self._rounds.terms(self._checked(schedule), uplink=uplink, downlink=downlink)
        return PowerProblemJson.of(self._rounds.next_round, terms).model_dump_json().encode()

    async def check(self, schedule: Schedule | None, powers: GivenPowers) -> Schedule | None:
        """The checked schedule of a step. Raises `InputError` if the next round cannot be played with these."""
        checked = self._checked(schedule)
        self._rounds.check_powers(checked, powers)
        return checked

    async def play(self, schedule: Schedule | None, powers: GivenPowers, soundings: bool) -> Played:
        problem = self._rounds.observe()
        warnings = given_schedule_warnings(problem) if schedule else []
        record = await self._rounds.play(schedule, powers, soundings=soundings)
        warnings += plan_warnings(self._rounds.played, problem.scenario, self._rounds.planner.waveform.pilot)
        warnings += round_power_warnings(problem, powers, record.metrics)
        if not record.metrics["links"]:
            warnings += mask_warnings(problem)
        if schedule:
            record.keep_schedule(schedule)
        record.keep("given", None, **powers.arrays)
        packed = PackedRound.of(record)
        if packed.size_bytes > limits.STORED_ROUND_BYTES:
            raise InputError(
                f"round {record.round} takes {size_text(packed.size_bytes)}, and the store holds at most "
                f"{size_text(limits.STORED_ROUND_BYTES)} for one: leave out --iq, --trace or --pcap"
            )
        self._summariser.add(record)
        return Played(record.only(), packed, self._summariser.summary, warnings)

    async def play_again(self, schedule: Schedule | None, powers: GivenPowers) -> None:
        """Replays a round that is in the store already."""
        await self._rounds.play(schedule, powers)

    async def checkpoint(self) -> bytes:
        return pack((await self._rounds.checkpoint()).to_arrays())

    async def rehearse(self, trials: list[Scenario]) -> None:
        for settings in trials:
            rehearse(settings)

    async def round_bytes(self, scenario: Scenario, capture: Capture) -> int:
        return round_bytes(scenario, capture)

    def _checked(self, schedule: Schedule | None) -> Schedule | None:
        problem = self._rounds.observe()
        if schedule:
            return self._rounds.planner.check(schedule, problem, GIVEN)
        if problem.updates and problem.scenario.scheduler.is_external:
            raise missing_schedule(problem)
        return None


def _checkpoint_of(job: Assignment) -> Checkpoint:
    if job.checkpoint is None:
        return Checkpoint(0 if job.scenario.mobility else job.rounds_done)
    try:
        return Checkpoint.from_arrays(unpack(job.checkpoint))
    except MemoryError:
        raise
    except Exception:  # Corrupt bytes fail in as many ways as there are readers.
        raise DamagedRunError(job.run_id, "its checkpoint") from None


def warm_up() -> None:
    """Loads Numba, which takes half a second, so that the forks of this process need not."""
    scenario = Scenario.model_validate({"network": {"aps": 1, "ues": 1, "area_m": 1}})
    Planner(scenario).decide(observe(Site(scenario).drop(0), 0))
