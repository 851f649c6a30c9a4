"""Runs a scenario with all three services as plain objects in this process."""

from collections.abc import Coroutine, Iterator
from typing import Any, TypeVar, cast

from cfemu_ap.host import ApHost
from cfemu_cpu.instruments.record import Capture, Record
from cfemu_cpu.rounds.checkpoint import Checkpoint
from cfemu_cpu.rounds.hosts import Hosts, Ports
from cfemu_cpu.rounds.steps import Emulation
from cfemu_shared.scenario import Scenario
from cfemu_ue.host import UeHost

T = TypeVar("T")


def records(
    scenario: Scenario, capture: Capture | None = None, rounds: range | None = None, radio: bool = True
) -> Iterator[Record]:
    """The record of each round. `rounds` may start after 0 only if the drops are independent."""
    rounds = range(scenario.rounds) if rounds is None else rounds
    ue = UeHost()
    ports = Ports({"http://ap": ApHost(lambda _: ue)}, {"http://ue": ue})
    hosts = Hosts("local", ports, scenario.network.aps, scenario.network.ues)
    emulation = Emulation(scenario, hosts, capture or Capture())
    _complete(emulation.open(checkpoint=Checkpoint(rounds.start)))
    for _ in rounds:
        yield _complete(emulation.step(radio))


def _complete(call: Coroutine[Any, Any, T]) -> T:
    """With one host of each kind no call ever waits, so it needs no event loop, and disturbs no notebook's."""
    try:
        call.send(None)
    except StopIteration as done:
        return cast(T, done.value)
    call.close()
    raise RuntimeError("an in-process call tried to wait")
