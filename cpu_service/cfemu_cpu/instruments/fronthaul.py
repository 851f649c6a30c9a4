"""What happened on the fronthaul in a round: a row for each AP and each link, and the causes of missed windows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfemu_cpu.fronthaul.block import Block
from cfemu_cpu.fronthaul.exchange import Signalled
from cfemu_cpu.fronthaul.fates import Cause, PacketFate
from cfemu_cpu.fronthaul.network import Network
from cfemu_cpu.fronthaul.packets import Hops
from cfemu_cpu.fronthaul.queues import NEVER_NS
from cfemu_cpu.fronthaul.tree import NONE
from cfemu_cpu.instruments.record import PREFIXES, Metrics, Record
from cfemu_shared.arrays import Arrays, Floats, Ints, is_in, pair_key, run_starts, split_key
from cfemu_shared.scenario import Scenario

DELAY_QUANTILES = 65


def add_fronthaul(
    record: Record,
    network: Network,
    pushed: Signalled,
    reported: Signalled,
    up: Block | None,
    down: Block | None,
    scenario: Scenario,
) -> None:
    """Adds the rows `aps` and `fronthaul_links`. They describe a round, but in a direction that has a block, that."""
    tree = network.tree
    is_cut_off = network.cut_at != NONE
    record.keep("aps", ap=np.arange(tree.aps), cut_off=is_cut_off)
    record.metrics["aps_cut_off"] = int(np.count_nonzero(~is_in(network.cut_off, network.outages.ap)))
    if tree.switches:
        record.keep("fronthaul", switches=np.array(tree.switches))

    rows_up, rows_down = (
        _link_columns(network, block.offered_bps, block.weighted_hops)
        if block
        else _link_columns(network, _offered_bps(network, control, scenario.timing.round_ns), [(control.hops, 1)])
        for block, control in ((up, reported), (down, pushed))
    )
    direction = np.arange(2).repeat(len(tree.node))
    record.keep("fronthaul_links", node=np.concatenate([tree.node, tree.node]), direction=direction)
    record.keep("fronthaul_links", None, **{name: np.concatenate([rows_up[name], rows_down[name]]) for name in rows_up})
    if up:
        record.metrics["fronthaul_load_max"] = float(rows_up["load"].max())
    if down:
        record.metrics["downlink_load_max"] = float(rows_down["load"].max())
    for block in (up if scenario.uplink_data else None, down):
        if block:
            _add_packets(record, block)
            _add_delays(record, block)


def add_packet_counts(record: Record, block: Block) -> None:
    """The offered rate, and the fates of the computed symbols' packets."""
    offer, prefix = block.offer, prefix_of(block)
    counts = np.bincount(block.fate[:, block.computed].ravel(), minlength=len(PacketFate)).tolist()
    record.metrics |= {
        f"{prefix or 'data_'}offered_bps": int(offer.bits.sum()) / offer.bits.shape[1] * 1e9 / offer.symbol_ns,
        f"{prefix}packets_on_time": counts[PacketFate.ON_TIME],
        f"{prefix}packets_late": counts[PacketFate.LATE] + counts[PacketFate.DROPPED],
        f"{prefix}packets_lost": counts[PacketFate.LOST],
    }
    if offer.direction == "down":
        record.metrics["downlink_packets_early"] = counts[PacketFate.EARLY]


def add_missing_reports(record: Record, left_out: Ints) -> None:
    """Counts the APs that are `left_out` of the precoders, and gives them that cause unless they are cut off."""
    record.metrics["downlink_reports_missing"] = len(left_out)
    aps = record.group("aps")
    connected = left_out[~aps["cut_off"][left_out]]
    aps["downlink_cause"][connected], aps["downlink_link"][connected] = Cause.REPORT, connected


def prefix_of(block: Block) -> str:
    """What the names of a block's figures begin with."""
    return PREFIXES["uplink" if block.offer.direction == "up" else "downlink"]


def _offered_bps(network: Network, signalled: Signalled, round_ns: int) -> Floats:
    hops = signalled.hops
    return np.bincount(hops.link, signalled.packets.bits[hops.packet], len(network.tree.node)) * 1e9 / round_ns


def _link_columns(network: Network, own_bps: Floats, weighted_hops: list[tuple[Hops, float]]) -> Arrays:
    links, count = network.links, len(own_bps)
    longest_wait_ns, dropped = np.zeros(count, dtype=np.int64), np.zeros(count)
    for hops, weight in weighted_hops:
        np.maximum.at(longest_wait_ns, hops.link, hops.wait_ns * hops.was_sent)
        dropped += weight * np.bincount(hops.link[~hops.was_sent], minlength=count)
    offered_mbps = own_bps / 1e6 + links.background_mbps
    return {
        "load": offered_mbps * links.ns_per_bit / 1e3,
        "queue_max_ms": longest_wait_ns / 1e6,
        "dropped": np.rint(dropped).astype(np.int64),
        "to": network.tree.upper_node,
        "offered_mbps": offered_mbps,
        "down": network.is_down,
    }


def _add_packets(record: Record, block: Block) -> None:
    """The fates of each AP's packets in a whole block, and the share of all packets that each cause made miss."""
    network, senders = block.network, block.offer.aps

    def of_all_aps(values: NDArray[Any], missing: float = 0) -> NDArray[Any]:
        column = np.full(network.tree.aps, missing, dtype=values.dtype)
        column[senders] = values
        return column

    # Rounded one after the other, the counts add up to the block's.
    is_lost, is_early = (block.fate == fate.value for fate in (PacketFate.LOST, PacketFate.EARLY))
    missed, lost_or_early, lost = (
        np.rint(block.weight * np.count_nonzero(marked, axis=1)).astype(np.int64)
        for marked in (~block.is_on_time, is_lost | is_early, is_lost)
    )
    longest_ns = np.where(block.delay_ns < NEVER_NS, block.delay_ns, -1).max(axis=1)
    cause, link = (of_all_aps(column, NONE) for column in _commonest_blame(block))
    # An AP that is cut off may have no allocation, and so no packets at all.
    is_cut_off = network.cut_at != NONE
    columns = {
        "packets_on_time": of_all_aps(block.offer.data_symbols - missed),
        "packets_late": of_all_aps(missed - lost_or_early),
        "packets_lost": of_all_aps(lost),
        "delay_max_ms": of_all_aps(np.where(longest_ns < 0, np.nan, longest_ns / 1e6), np.nan),
        "cause": np.where(is_cut_off, Cause.OUTAGE.value, cause),
        "link": np.where(is_cut_off, network.cut_at, link),
    }
    counts = np.bincount(block.cause.ravel() + 1, minlength=len(Cause) + 1).tolist()
    metrics: Metrics = {f"missed_by_{each.name.lower()}": counts[each + 1] / max(block.cause.size, 1) for each in Cause}
    del metrics["missed_by_report"]
    if prefix := prefix_of(block):
        columns["packets_early"] = of_all_aps(lost_or_early - lost)
    else:
        del metrics["missed_by_early"]
    record.metrics[f"{prefix or 'data_'}mean_bps"] = float(block.offer.mean_bps.sum())
    longest_ms = float(longest_ns.max() / 1e6) if longest_ns.max(initial=-1) >= 0 else None
    record.add(prefix, {"packet_delay_max_ms": longest_ms} | metrics, "aps", columns)


def _commonest_blame(block: Block) -> tuple[Ints, Ints]:
    """For each AP that sends, its commonest cause and the link most often to blame for that, or NONE."""
    sender, _ = missed = (~block.is_on_time).nonzero()
    cause = _commonest(sender, block.cause[missed], len(block.cause))
    has_that_cause = block.cause[missed] == cause[sender]
    return cause, _commonest(sender[has_that_cause], block.blamed[missed][has_that_cause], len(cause))


def _commonest(row: Ints, value: Ints, rows: int) -> Ints:
    """The commonest value of each of so many rows, or NONE. Of equals, the lowest."""
    commonest = np.full(rows, NONE)
    if len(row):
        pairs, counts = np.unique(pair_key(row, value), return_counts=True)
        row, value = split_key(pairs[np.lexsort((-counts, split_key(pairs)[0]))])
        commonest[row[run_starts(row)]] = value[run_starts(row)]
    return commonest


def _add_delays(record: Record, block: Block) -> None:
    """The distribution of the delays: evenly spaced quantiles over the packets that arrived, and their share."""
    delay_ns = np.sort(block.delay_ns[block.delay_ns < NEVER_NS])
    ranks = np.rint(np.linspace(0, len(delay_ns) - 1, DELAY_QUANTILES if len(delay_ns) else 0)).astype(np.int64)
    record.keep(
        f"{prefix_of(block)}delays",
        arrived=np.array(len(delay_ns) / max(block.delay_ns.size, 1)),
        quantiles_ns=delay_ns[ranks],
    )
