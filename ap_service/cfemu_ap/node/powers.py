"""How APs pass the powers in their allocations on to the UEs. Only a UE's strongest serving AP tells it."""

from cfemu_shared.arrays import index_in
from cfemu_shared.protocol.ap import Arrivals
from cfemu_shared.protocol.layout import MessageLayout
from cfemu_shared.protocol.messages import Kind, Messages
from cfemu_shared.protocol.power import POWER_ADDRESS, LinkPowers, PowerCommands, commands_in
from cfemu_shared.protocol.table import among


class PowerSignaller:
    """The powers that some APs hold, and their commands: those last `told` to each UE, and those still `under_way`."""

    def __init__(self, layout: MessageLayout, only_changes: bool) -> None:
        self._layout, self._only_changes = layout, only_changes
        self.allocated = LinkPowers.empty()
        self.told = self.under_way = PowerCommands.empty()

    def adopt(self, arrivals: Arrivals, powers: LinkPowers) -> Messages:
        """Replaces the powers of the APs in `arrivals` by the sorted `powers`, and returns the commands to send."""
        if not (len(powers) or len(self.allocated)):
            return Messages.empty()
        self.allocated = LinkPowers.concat([self.allocated.without_aps(arrivals.ap), powers]).sorted()
        to_tell = powers[powers.tells > 0]
        is_known = self._only_changes & (self.told.look_up(to_tell, self.told.share, missing=-1) == to_tell.uplink)
        still_told, new = self.told[self.told.rows_of(to_tell[is_known])], to_tell[~is_known]
        commands = PowerCommands.of(new, share=new.uplink)
        self.told = PowerCommands.concat([self.told.without_aps(arrivals.ap), still_told, commands]).sorted()
        self.under_way = PowerCommands.concat([self.under_way, commands])
        return Messages.of(
            commands,
            ue=commands.ue + POWER_ADDRESS,
            kind=Kind.POWER.value,
            bits=self._layout.power_command(new.bits),
            time_ns=arrivals.time_ns[index_in(commands.ap, arrivals.ap)],
            **dict.fromkeys(("offset", "slot", "attempt", "arrived"), 0),
        )

    def note_unacknowledged(self, messages: Messages) -> None:
        """Forgets the commands that were never acknowledged, so that the next update signals them again."""
        self.told = self.told[~among(self.told, commands_in(messages))]

    def hand_over(self, delivered: Messages, *remaining: Messages) -> PowerCommands:
        """The commands in the `delivered` messages. Only those in the `remaining` ones are still under way."""
        commands = self.under_way
        if not len(commands):
            return commands
        self.under_way = commands[among(commands, commands_in(Messages.concat(remaining)))]
        return commands[among(commands, commands_in(delivered))]
