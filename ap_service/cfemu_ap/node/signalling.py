"""How APs turn the allocations that reach them into control messages for their UEs."""

import numpy as np

from cfemu_ap.node.powers import PowerSignaller
from cfemu_shared import progress
from cfemu_shared.arrays import Ints, index_in
from cfemu_shared.protocol.ap import Arrivals, carried_by
from cfemu_shared.protocol.layout import MessageLayout
from cfemu_shared.protocol.links import Allocation, DatedAllocation, DatedGrants
from cfemu_shared.protocol.messages import Kind, Messages
from cfemu_shared.protocol.power import LinkPowers


class Signaller:
    """What the ascending, contiguous `aps` know: their allocations, and what they have told their UEs."""

    def __init__(self, aps: Ints, layout: MessageLayout, only_changes: bool) -> None:
        self._aps, self._layout, self._only_changes = aps, layout, only_changes
        self.forget()

    def forget(self) -> None:
        """Drops all allocations and grants, as at the start of an independent drop."""
        self.allocation = Allocation.empty()
        # What each AP believes that its UEs hold or are about to hear. Offset −1: it cannot know.
        self.told = DatedGrants.empty()
        self.powers = PowerSignaller(self._layout, self._only_changes)
        self._newest_seq = np.full_like(self._aps, -1)

    @property
    def newest(self) -> Arrivals:
        """The newest allocation of each AP that has had one."""
        every_ap = Arrivals(ap=self._aps, seq=self._newest_seq, time_ns=np.zeros_like(self._aps))
        return every_ap[self._newest_seq >= 0]

    def restore(self, allocation: Allocation, told: DatedGrants, newest: Arrivals) -> None:
        self.allocation, self.told = allocation.sorted(), told.newest()
        self._newest_seq[newest.ap - self._aps[0]] = newest.seq

    def take(self, arrivals: Arrivals, content: DatedAllocation, powers: LinkPowers | None = None) -> Messages:
        """Adopts allocations in order of arrival. Returns the grants, releases and power commands to send."""
        messages = []
        for wave in _waves(arrivals):
            progress.allow_stop()
            # Jitter and retries can reorder allocations, and an old one must not undo a newer one.
            fresh = wave[wave.seq > self._newest_seq[wave.ap - self._aps[0]]]
            self._newest_seq[fresh.ap - self._aps[0]] = fresh.seq
            messages.append(self._adopt(fresh, carried_by(content, fresh).sorted()))
            its_powers = carried_by(powers, fresh).sorted() if powers else LinkPowers.empty()
            messages.append(self.powers.adopt(fresh, its_powers))
        return Messages.concat(messages)

    def note_unacknowledged(self, messages: Messages) -> None:
        """Marks links whose last message was never acknowledged, so that the next update signals them again."""
        if len(messages):
            self.powers.note_unacknowledged(messages)
            self.told = DatedGrants.concat([self.told, DatedGrants.of(messages.of_offsets, offset=-1)]).newest()

    def _adopt(self, arrivals: Arrivals, links: DatedAllocation) -> Messages:
        """Replaces the allocations of the APs in `arrivals` by `links`, and returns the messages that this takes."""
        to_grant = ~links.compare(self.told).same_pilot if self._only_changes else np.ones(len(links), dtype=bool)
        grants = DatedGrants.of(links[to_grant])
        still_told = self.told[self.told.rows_of(links[~to_grant])]

        progress.allow_stop()
        told_before = self.told.of_aps(arrivals.ap)
        dropped = told_before[~links.has(told_before)]
        releases = DatedGrants.of(dropped, offset=-1, slot=0, seq=arrivals.seq[index_in(dropped.ap, arrivals.ap)])

        progress.allow_stop()
        self.told = DatedGrants.concat([self.told.without_aps(arrivals.ap), still_told, grants]).sorted()
        self.allocation = Allocation.concat([self.allocation.without_aps(arrivals.ap), Allocation.of(links)]).sorted()
        return self._messages(DatedGrants.concat([grants, releases]), arrivals)

    def _messages(self, content: DatedGrants, arrivals: Arrivals) -> Messages:
        """The grants and releases as messages, each due when its AP's allocation arrives."""
        progress.allow_stop()
        is_grant = content.offset >= 0
        return Messages.of(
            content,
            kind=np.where(is_grant, Kind.GRANT.value, Kind.RELEASE.value),
            bits=np.where(is_grant, self._layout.grant, self._layout.release),
            time_ns=arrivals.time_ns[index_in(content.ap, arrivals.ap)],
            attempt=0,
            arrived=0,
        )


def _waves(arrivals: Arrivals) -> list[Arrivals]:
    """Each AP's first arrival, then each AP's second, and so on. A wave is sorted by AP."""
    if not len(arrivals):
        return []
    arrivals = arrivals[np.lexsort((arrivals.seq, arrivals.time_ns, arrivals.ap))]
    rank = np.arange(len(arrivals)) - np.searchsorted(arrivals.ap, arrivals.ap)
    return [arrivals[rank == wave] for wave in range(rank.max() + 1)]
