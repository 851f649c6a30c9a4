"""The optional part of the protocol that signals powers. Each is a share of its sender's full power."""

from typing import NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from cfemu_shared.arrays import Floats, Ints, find, last_of_each
from cfemu_shared.protocol.columns import Indices, Shares, SharesOrNone
from cfemu_shared.protocol.messages import Kind, Messages
from cfemu_shared.protocol.session import RoundMessage
from cfemu_shared.protocol.table import LinkTable
from cfemu_shared.scenario.power import EXACT_BITS

# What a host that has this part lists in its heartbeat.
POWER_FEATURE = "power"
# On the control channel, the power command for UE k has the address k + this. That tells it from k's grant.
POWER_ADDRESS = 2**23
# In `LinkPowers.downlink`: the AP shares out its power by its own rule.
OWN_RULE = -1.0


class LinkPowers(LinkTable):
    """The powers in the allocation of round `seq`, with a row for each link. One power has so many `bits`.

    `uplink` is that of the UE's data, which this AP passes on if `tells` is 1. `downlink` is what the AP spends on it.
    """

    seq: Indices
    uplink: Shares
    tells: Indices
    downlink: SharesOrNone
    bits: Indices

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if np.any(self.tells > 1) or np.any((self.bits < 1) | (self.bits > EXACT_BITS)):
            raise ValueError(f"tells must be 0 or 1, and bits from 1 to {EXACT_BITS}")
        if np.any((self.downlink < 0) & (self.downlink != OWN_RULE)):
            raise ValueError("downlink must be a share from 0 to 1, or else -1")
        key = self.key
        order = np.lexsort((self.seq, key))
        if np.any((np.diff(key[order]) == 0) & (np.diff(self.seq[order]) == 0)):
            raise ValueError("a link must have only one row for each seq")
        return self


class PowerCommands(LinkTable):
    """The AP tells the UE to send its data with this `share` of its pilot's power, as decided in round `seq`."""

    seq: Indices
    share: Shares

    def newest(self) -> Self:
        """One row for each UE, ascending: that of the highest `seq`, from whichever AP."""
        order = np.lexsort((self.seq, self.ue))
        return self[order[last_of_each(self.ue[order])]]

    def shares_of(self, ues: Ints) -> Floats:
        """The share of each of these UEs, by the `newest` commands. A UE that has had none sends at full power."""
        shares, (row, is_told) = np.ones(len(ues)), find(self.ue, ues)
        shares[is_told] = self.share[row[is_told]]
        return shares


def commands_in(messages: Messages) -> Messages:
    """The power commands among some control messages, with each UE's index in the place of its address."""
    commands = messages[messages.kind == Kind.POWER.value]
    return Messages.of(commands, ue=commands.ue - POWER_ADDRESS)


class PowerBatch(RoundMessage):
    """The power commands that reached this host's UEs before the training."""

    commands: PowerCommands = Field(
        description="At least one. A lower seq never undoes a higher, whichever AP sent it."
    )


class PowerBeliefs(NamedTuple):
    """The shares that receivers take for the UEs' own: as `planned` (K,) by the CPU, and as `allocated` to APs."""

    planned: Floats
    allocated: LinkPowers

    def at_ap(self, ap: int, served: Ints) -> Floats:
        """An AP goes by the allocation that it holds for the UEs that it serves, and by the plan for others. (K,)."""
        shares, own = self.planned.copy(), self.allocated.between_aps(ap, ap)
        shares[served] = 1
        shares[own.ue] = own.uplink
        return shares
