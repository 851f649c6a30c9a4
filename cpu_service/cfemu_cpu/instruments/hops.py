"""What a round keeps for its trace of the fronthaul: each attempt and each data packet, and their hops on the way."""

import numpy as np

from cfemu_cpu.fronthaul.block import Block
from cfemu_cpu.fronthaul.exchange import Signalled
from cfemu_cpu.fronthaul.network import Network
from cfemu_cpu.fronthaul.packets import Hops
from cfemu_cpu.instruments.fronthaul import prefix_of
from cfemu_cpu.instruments.record import Record
from cfemu_shared.arrays import Arrays, Ints, join
from cfemu_shared.protocol.layout import MessageLayout
from cfemu_shared.protocol.messages import ON_THE_AIR, Attempts, Kind

# In `hops.kind`, beside the kinds of message: a data packet on the way up, and one on the way down.
DATA, DOWNLINK_DATA = 4, 6


def keep_attempts(
    record: Record, network: Network, layout: MessageLayout, pushed: Signalled, granted: Attempts, reported: Signalled
) -> None:
    """Keeps the attempts in `trace`. One on the fronthaul also has its last hop, and the delay of its way."""
    attempts = Attempts.concat([pushed.attempts, granted, reported.attempts])
    on_control = np.isin(attempts.kind, ON_THE_AIR)
    link = np.concatenate([pushed.hops.link[pushed.ends], 0 * granted.ap, reported.hops.link[reported.ends]])
    record.keep("trace", attempts, ack_bits=np.where(on_control, layout.release, layout.header))
    record.keep("trace", None, ack_ns=network.way_ns[attempts.ap], **_ends(network, attempts.ap, link))


def keep_hops(record: Record, network: Network, pushed: Signalled, reported: Signalled, blocks: list[Block]) -> None:
    """Keeps each computed data packet's last hop in `packets` or `downlink_packets`, and earlier hops in `hops`."""
    parts = []
    for kind, (packets, hops, _, _) in ((Kind.ALLOCATION, pushed), (Kind.REPORT, reported)):
        hops = hops[hops.crossed & ~hops.is_last]
        ap, seq, number, bits = (
            column[hops.packet] for column in (packets.ap, packets.seq, packets.number, packets.bits)
        )
        parts.append(_hop_columns(network, hops, 0, kind, ap, seq, number, bits))
    parts += [_keep_data(record, block) for block in blocks]
    record.keep("hops", None, **{name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def _keep_data(record: Record, block: Block) -> Arrays:
    """Keeps the packets' last hops, and returns the others. Times are moved to those of the computed symbols."""
    network, offer, computed = block.network, block.offer, block.computed
    sender, place = np.divmod(block.hops.packet, block.fate.shape[1])
    row, symbol = join(computed, place)
    hops, sender = block.hops[row], sender[row]

    goes_on = hops.crossed & ~hops.is_last
    last = np.empty(offer.bits.shape, dtype=np.int64)
    last[sender[~goes_on], symbol[~goes_on]] = np.flatnonzero(~goes_on)
    record.keep(
        f"{prefix_of(block)}packets",
        None,
        ap=offer.aps,
        bits=offer.bits,
        fate=block.fate[:, computed],
        sent_ns=offer.due_ns + hops.sent_ns[last],
        arrival_ns=offer.due_ns + hops.arrival_ns[last],
        end=hops.fate[last],
        cause=block.cause[:, computed],
        link=block.blamed[:, computed],
        **_ends(network, offer.aps[:, None], hops.link[last]),
    )
    sender, symbol = sender[goes_on], symbol[goes_on]
    packets = offer.aps[sender], 0 * sender + network.round, symbol, offer.bits[sender, symbol]
    kind = DATA if offer.direction == "up" else DOWNLINK_DATA
    return _hop_columns(network, hops[goes_on], offer.due_ns[symbol], kind, *packets)


def _hop_columns(
    network: Network, hops: Hops, since_ns: Ints | int, kind: int, ap: Ints, seq: Ints, number: Ints, bits: Ints
) -> Arrays:
    """`number` is that of the attempt, or of the symbol."""
    times = {"sent_ns": since_ns + hops.sent_ns, "arrival_ns": since_ns + hops.arrival_ns}
    packets = {"kind": np.full(len(ap), int(kind)), "ap": ap, "seq": seq, "number": number, "bits": bits}
    return packets | times | _ends(network, ap, hops.link)


def _ends(network: Network, ap: Ints, link: Ints) -> Arrays:
    """The nodes at the `lower` and `upper` end of these APs' hops. On a shared link, the lower is the AP itself."""
    tree = network.tree
    return {
        "lower": np.where(tree.first_link[ap] == link, ap, tree.node[link]),
        "upper": tree.upper_node[link],
        "level": tree.level[link],
    }
