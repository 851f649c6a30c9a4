"""The nodes and transports that a run's rounds are played on: its hosts, and the emulated fronthaul."""

from collections.abc import Awaitable, Callable
from typing import Any

from cfemu_cpu.fronthaul.emulated import EmulatedFronthaul
from cfemu_cpu.node.planner import Planner
from cfemu_cpu.rounds.checkpoint import ControlState
from cfemu_cpu.rounds.hosts import Hosts
from cfemu_shared.protocol.ap import Allocations, ApState, Views
from cfemu_shared.protocol.layout import MessageLayout
from cfemu_shared.protocol.links import DatedGrants
from cfemu_shared.protocol.power import PowerCommands
from cfemu_shared.protocol.session import Waveform
from cfemu_shared.scenario import Scenario
from cfemu_shared.world.channels import ChannelModel
from cfemu_shared.world.transport.load import require_small_backlog

NextEpoch = Callable[[], Awaitable[int]]


class Testbed:
    """The hosts and the fronthaul of one run. An *epoch* lasts from one setting up of the hosts to the next.

    A run on services outlives this object, so there `next_epoch` gives an epoch that the hosts have never seen.
    """

    # `open` sets these.
    fronthaul: EmulatedFronthaul
    epoch: int
    ue_powers: PowerCommands  # What each UE holds. Its host tells of every change, so this is also that host's state.
    _host_settings: dict[str, Any]
    _has_bounded_backlog: bool

    def __init__(self, hosts: Hosts, next_epoch: NextEpoch | None) -> None:
        self.hosts, self._next_epoch = hosts, next_epoch

    async def open(
        self, epoch: int, scenario: Scenario, planner: Planner, model: ChannelModel, state: ControlState | None
    ) -> None:
        """Sets everything up, with the `state` of a checkpoint if there is one."""
        self.epoch, self.fronthaul = epoch, EmulatedFronthaul(scenario, planner.layout)
        # Services carry other runs too, and `keep_rounds` promises bounded memory.
        self._has_bounded_backlog = bool(self._next_epoch or scenario.keep_rounds)
        self.ue_powers = state.ue_powers if state else PowerCommands.empty()
        if state:
            self.fronthaul.restore(state.fronthaul)
        aps, ues = (state.aps, state.ues) if state else (None, None)
        await self._open_hosts(_host_settings(scenario, planner.waveform, planner.layout, model), model, aps, ues)

    async def adopt(
        self, scenario: Scenario, waveform: Waveform, layout: MessageLayout, model: ChannelModel, keeps_state: bool
    ) -> None:
        """Takes on the settings of a round. If an event or chosen slots change the hosts', they start a new epoch."""
        settings, self.fronthaul.layout = _host_settings(scenario, waveform, layout, model), layout
        if not keeps_state:
            self.ue_powers = PowerCommands.empty()
        if settings == self._host_settings:
            return
        aps, ues = await self.hosts.state() if keeps_state else (None, None)
        if aps and settings["control"] != self._host_settings["control"]:
            aps = aps.model_copy(update={"queues": aps.queues.with_new_chains()})
        self.epoch = await self._next_epoch() if self._next_epoch else self.epoch + 1
        await self._open_hosts(settings, model, aps, ues)

    async def allocate(self, allocations: Allocations) -> Views:
        """Has the AP hosts signal, and notes the powers that the UEs then hold."""
        views = await self.hosts.allocate(allocations)
        if views.ue_powers:
            self.ue_powers = PowerCommands.concat([self.ue_powers, views.ue_powers]).newest()
        return views

    def require_small_backlog(self, control_messages: int, links: int, round_index: int) -> None:
        """Raises `InputError` if too many messages are under way after a round whose plan has so many `links`."""
        if self._has_bounded_backlog:
            require_small_backlog(control_messages, self.fronthaul.backlog, links, round_index)

    async def _open_hosts(
        self, settings: dict[str, Any], model: ChannelModel, aps: ApState | None, ues: DatedGrants | None
    ) -> None:
        await self.hosts.open(settings | {"epoch": self.epoch}, aps, ues, self.ue_powers, model.given_paths)
        self._host_settings = settings


def _host_settings(
    scenario: Scenario, waveform: Waveform, layout: MessageLayout, model: ChannelModel
) -> dict[str, Any]:
    return {
        "waveform": waveform,
        "keep_grants": scenario.mobility is not None,
        "seed": scenario.seed,
        "radio": scenario.radio,
        "control": scenario.control,
        "timing": scenario.timing,
        "layout": layout,
        "longest_channel": model.longest_channel,
    }
