"""The summary's line `limit`: what the fronthaul keeps from the data's receivers, and why. It needs no rows."""

from collections.abc import Iterator
from typing import Any

from cfemu.output.directions import UPLINK, Way
from cfemu.terminal import printable
from cfemu.wording import counted, number, percent
from cfemu_shared.scenario import Data, Fronthaul
from cfemu_shared.scenario.script import Script
from cfemu_shared.world.outages import Outages

Json = dict[str, Any]
# The share of the traffic that something costs, and that in words.
Reasons = Iterator[tuple[float, str]]

_CAUSES = {
    "loss": "losses on",
    "propagation": "the delay and sending time of",
    "queue": "the queue of",
    "jitter": "the jitter of",
}


def limit_lines(result: Json, script: Script, way: Way = UPLINK) -> Iterator[tuple[str, str]]:
    """The line of one direction, with the heaviest reason first. Without data it tells only of APs that are cut off."""
    reasons = list(_cut_off(result, script))
    # A CPU of an older release names no causes.
    has_causes = result["summary"].get(way.name("missed_by_queue")) is not None
    if has_causes:
        reasons += [*_allocations(result, script), *_missed(result, script, way)]
        if way.is_down:
            reasons += [*_early(result, script, way), *_absent_from_precoders(result, script, way)]
        else:
            reasons += _unused(result["summary"])
    if reasons:
        yield "limit", printable("; ".join(text for _, text in sorted(reasons, reverse=True)))
    elif has_causes:
        # While an AP is down, links without an allocation may be its own, or those of a lost message.
        mean = result["summary"]
        is_unsure = mean["aps_down"] and mean["unallocated_links"]
        verdict = f"{counted(mean['aps_down'], 'AP')} down;" if is_unsure else "not the fronthaul:"
        yield "limit", f"{verdict} {_headroom(result, script, way)}"


def _cut_off(result: Json, script: Script) -> Reasons:
    mean, aps = result["summary"], script.scenario.network.aps
    if not mean.get("aps_cut_off"):
        return
    counts = {entry["round"]: count for entry in result["rounds"] if (count := entry["metrics"]["aps_cut_off"])}
    if not counts:
        yield mean["aps_cut_off"] / aps, "APs were cut off in rounds that are no longer kept"
        return
    worst = max(counts, key=counts.__getitem__)
    down = Outages.at(worst, script)
    # An AP that is down is the cause only if it forwards for others.
    links = sorted(down.switches) + [f"ap{ap}" for ap in down.fronthaul if ap not in down.ap]
    links = links or [f"ap{ap}" for ap in down.ap]
    size = ("up to " if len(set(counts.values())) > 1 else "") + counted(counts[worst], "AP")
    when = f" in {len(counts):,} of {len(result['rounds']):,} rounds" if len(counts) < len(result["rounds"]) else ""
    yield mean["aps_cut_off"] / aps, f"{size} cut off{when} by the outage of {_links(links[0], len(links))}"


def _allocations(result: Json, script: Script) -> Reasons:
    """An AP that is down or cut off gets no allocation either. So such a round counts only if no AP at all has one."""
    failed = planned = 0
    for entry in result["rounds"]:
        metrics, settings = entry["metrics"], script.settings(entry["round"])
        unreached = metrics["aps_cut_off"] + metrics["aps_down"]
        wrong = metrics["unallocated_links"] + metrics["outdated_links"]
        planned += metrics["links"]
        is_total = wrong == metrics["links"] and unreached < settings.network.aps and settings.fronthaul != Fronthaul()
        failed += wrong if is_total or not unreached else 0
    if failed:
        text = f"the allocations of {percent(failed / planned)} of the links are lost, or miss timing.deadline_ms"
        yield failed / planned, text


def _missed(result: Json, script: Script, way: Way) -> Reasons:
    shares = {cause: _missed_share(result, way, cause) for cause in _CAUSES}
    if not (share := sum(shares.values())):
        return
    cause, blamed = max(shares, key=shares.__getitem__), result.get(way.name("bottleneck")) or {}
    where = _links(blamed["link"], blamed["links"]) if blamed.get("cause") == cause else "a link"
    windows_ms = {way.window_ms(_data(entry, script)) for entry in result["rounds"]}
    window = f"the window of {windows_ms.pop():g} ms" if len(windows_ms) == 1 else "their window"
    mostly = "" if shares[cause] == share else " mostly"
    # An overload leaves no room for jitter, which then gets the blame.
    tells_load = cause == "queue" or _busiest_load(result, way) > 1
    load = f", at a load of up to {percent(_busiest_load(result, way))}" if tells_load else ""
    yield share, f"{percent(share)} of the packets miss {window},{mostly} by {_CAUSES[cause]} {where}{load}"


def _missed_share(result: Json, way: Way, cause: str) -> float:
    """The share of the packets that missed for this cause. Down, a round has only packets for APs that reported."""
    name, rounds = way.name(f"missed_by_{cause}"), [entry["metrics"] for entry in result["rounds"]]
    packets = [sum(metrics[way.name(f"packets_{fate}")] for fate in way.fates) for metrics in rounds if way.is_down]
    if not sum(packets):
        return float(result["summary"][name])
    return float(sum(count * metrics[name] for count, metrics in zip(packets, rounds, strict=True)) / sum(packets))


def _early(result: Json, script: Script, way: Way) -> Reasons:
    if share := _missed_share(result, way, "early"):
        limits_ms = {_data(entry, script).early_ms for entry in result["rounds"]} - {None}
        limit = f"{limits_ms.pop():g} ms" if len(limits_ms) == 1 else "data.early_ms"
        yield share, f"{percent(share)} of the packets come more than {limit} early, and find no room at their AP"


def _absent_from_precoders(result: Json, script: Script, way: Way) -> Reasons:
    """The APs that get no packet at all, since the CPU lacked their report when it had to precode."""
    missing = precoded = 0.0
    waits_ms = set()
    for entry in result["rounds"]:
        metrics, data = entry["metrics"], _data(entry, script)
        missing += metrics["downlink_reports_missing"]
        # An AP in the precoders has one packet for each symbol.
        precoded += sum(metrics[way.name(f"packets_{fate}")] for fate in way.fates) / data.symbols
        waits_ms.add(data.age_ms - data.downlink_window_ms)
    if not missing:
        return
    share, load = missing / (missing + precoded), _busiest_load(result, UPLINK)
    when = f"{waits_ms.pop():g} ms after the training" if len(waits_ms) == 1 else "when the CPU precodes"
    text = f"{percent(share)} of the APs are not in the precoders, as their report is not there {when}"
    yield share, text + (f", at a load of up to {percent(load)} on the way up" if load > 1 else "")


def _unused(mean: Json) -> Reasons:
    if mean["packets_unused"]:
        share = mean["packets_unused"] / sum(mean[f"packets_{fate}"] for fate in UPLINK.fates)
        yield share, f"{percent(share)} of the packets are of no use, as their AP's report is lost or late"


def _headroom(result: Json, script: Script, way: Way) -> str:
    longest = way.name("packet_delay_max_ms")
    timed = [entry for entry in result["rounds"] if entry["metrics"][longest] is not None]
    if not timed:
        return way.no_packets[0].lower() + way.no_packets[1:]
    # The round that comes closest to its window.
    pairs_ms = ((entry["metrics"][longest], way.window_ms(_data(entry, script))) for entry in timed)
    delay_ms, window_ms = max(pairs_ms, key=lambda pair: pair[0] and pair[0] / pair[1])
    text, load = "every packet is on time", _busiest_load(result, way)
    text += f", after at most {number(delay_ms)} of {window_ms:g} ms" if delay_ms else ""
    return text + (f", and the busiest link has a load of {percent(load)}" if load else "")


def _links(name: str, count: int) -> str:
    return f"link {name}" + (f" and {count - 1:,} more" if count > 1 else "")


def _busiest_load(result: Json, way: Way) -> float:
    return float(max(entry["metrics"][way.name("fronthaul_load_max")] for entry in result["rounds"]))


def _data(entry: Json, script: Script) -> Data:
    data = script.settings(entry["round"]).data
    assert data is not None
    return data
