"""The lines of the summary for a run with `[data]`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cfemu.cli.limit import limit_lines
from cfemu.cli.power_summary import power_lines
from cfemu.cli.scatter import text_scatter
from cfemu.output.directions import Way, ways_of
from cfemu.output.notes import cap_decides, cap_note, full_block_note
from cfemu.terminal import printable
from cfemu.wording import combining, counted, number, percent, scaled
from cfemu_cpu.instruments.symbols import LOWEST_SINR_DB
from cfemu_shared.scenario import Data, Scenario
from cfemu_shared.scenario.saved import shown_scenario
from cfemu_shared.scenario.script import Script

Lines = Iterator[tuple[str, str]]

# Sets the lines of a direction off from its heading.
_INDENT = "  "


def data_lines(result: dict[str, Any]) -> Lines:
    """The summary's lines on the data, as pairs of a name and a text. The result has at least one round."""
    scenario, mean = shown_scenario(result["scenario"])[0], result["summary"]
    data, script = scenario.data, Script(scenario)
    assert data is not None
    estimator = data.estimator if data.is_set("estimator") else None
    combiner = combining(data.combiner, data.is_central, data.weighting if data.has_uplink else "none", estimator)
    width = f"{data.widths[0]}- to {data.widths[-1]}" if data.widths_differ else data.widths[0]
    quantiser = "no quantiser" if data.quantiser == "none" else f"{width}-bit {printable(data.quantiser)}"
    yield (
        "data",
        f"split {data.split}, {data.modulation}, {quantiser}, {combiner}",
    )
    for way in ways_of(data):
        if way.is_named:
            yield way.direction, _heading(scenario, data, way)
        yield from ((_INDENT * way.is_named + name, text) for name, text in _lines_of(way, result, script))
    yield from power_lines(mean, scenario)
    last = result["rounds"][-1]
    if (newest := script.settings(last["round"]).data) and newest.constellation_ue is not None:
        yield from _ue_lines(last, newest.constellation_ue, newest)


def _heading(scenario: Scenario, data: Data, way: Way) -> str:
    """What is special to a direction: its share of the air, and in the downlink the precoders' age and the power."""
    parts = [f"{percent(data.share_of(way.direction))} of the data symbols"] if data.direction == "both" else []
    if way.is_down:
        parts.append(f"precoders {data.age_ms:g} ms old at the first symbol")
        parts.append(f"a mean power of at most {number(10 ** (scenario.ap_power_dbm / 10))} mW per AP")
    return ", ".join(parts)


def _lines_of(way: Way, result: dict[str, Any], script: Script) -> Lines:
    mean, ues = result["summary"], script.scenario.network.ues
    throughput_bps = 1e6 * mean[way.name("throughput_mbps")]
    yield "throughput", f"{_rate(throughput_bps)}, {_rate(throughput_bps / ues)} per UE"
    if note := full_block_note(result["rounds"], script):
        yield "", f"training {note}: see data.coherence_symbols"
    yield from _cap_lines(mean, way)
    if (ber := mean[way.name("ber")]) is None:
        yield "BER", "none: no UE holds a grant"
    else:
        yield "BER", f"{ber:.3g}, {_median_sinr(result['rounds'], way)}"
    symbols = {stage.data.symbols for stage in script.stages if stage.data}
    yield from _fronthaul_lines(mean, symbols.pop() if len(symbols) == 1 else None, way)
    yield from limit_lines(result, script, way)


def _cap_lines(mean: dict[str, Any], way: Way) -> Lines:
    if shannon_mbps := mean.get(way.name("shannon_mbps")):
        capped = counted(mean[way.name("ues_capped")], "UE")
        yield "Shannon", f"{_rate(1e6 * shannon_mbps)} with Gaussian symbols, {capped} at the QAM's limit"
    if cap_decides(mean, way):
        yield "", cap_note(way)


def _median_sinr(rounds: list[dict[str, Any]], way: Way) -> str:
    """The mean of the rounds' median SINRs, in words. An SINR of 0 has no dB, so such rounds count apart."""
    medians_db = [median_db for entry in rounds if (median_db := entry["metrics"][way.name("sinr_db")]) is not None]
    heard_db = [median_db for median_db in medians_db if median_db > LOWEST_SINR_DB]
    no_signal = f"no signal {'at' if way.is_down else 'from'} most UEs"
    if not heard_db:
        return no_signal
    text, unheard = f"median SINR {np.mean(heard_db):.1f} dB", len(medians_db) - len(heard_db)
    return f"{text}, but {no_signal} in {unheard} of {len(rounds)} rounds" if unheard else text


def _fronthaul_lines(mean: dict[str, Any], symbols: int | None, way: Way) -> Lines:
    """The lines on the offered rate and the packets. `symbols` is None if events change their number."""
    packets = {fate.replace("_", " "): mean[way.name(f"packets_{fate}")] for fate in way.fates}
    peak_bps = mean[way.name("data_offered_bps")]
    # An AP that takes part has one packet for each symbol.
    sending_aps = sum(packets.values()) / symbols if symbols else 0
    per_ap = f", {_rate(peak_bps / sending_aps)} per sending AP" if sending_aps else ""
    # A CPU of an older release gives only the peak.
    mean_bps = mean.get(way.name("data_mean_bps"))
    peak, over_a_block = (" at the peak", f"; {_rate(mean_bps)} over a block") if mean_bps else ("", "")
    yield "offered", f"{_rate(peak_bps)}{peak}{per_ap}{over_a_block}"
    yield "packets", ", ".join(f"{number(count)} {fate}" for fate, count in packets.items())
    if unused := mean.get(way.name("packets_unused")):
        yield "", f"{number(unused)} of those on time are unused: their AP's report was not there"


def _ue_lines(entry: dict[str, Any], ue: int, data: Data) -> Lines:
    if "ues" not in entry:
        yield f"UE {ue}", "its figures and its constellation come with the rows: run without --no-links"
        return
    row = entry["ues"][ue]
    for way in ways_of(data):
        where = (f"{printable(row['ue_name'])}, " if "ue_name" in row else "") + f"round {entry['round']}"
        where += f", {way.direction}" if way.is_named else ""
        throughput_mbps, ber, sinr_db = (row[way.name(name)] for name in ("throughput_mbps", "ber", "sinr_db"))
        if ber is None:
            yield f"UE {ue}", f"{where}: it holds no grant, and {'does not listen' if way.is_down else 'sends nothing'}"
            continue
        yield f"UE {ue}", f"{where}: {_rate(1e6 * throughput_mbps)}, BER {ber:.3g}, SINR {sinr_db:.1f} dB"
        kept = entry[way.name("constellation")]
        if len(points := np.array(kept["i"]) + 1j * np.array(kept["q"])):
            yield from (("", line) for line in text_scatter(points, data.modulation))
        else:
            yield "", "no constellation: the CPU could use no packet of its APs"


def _rate(rate_bps: float) -> str:
    return f"{scaled(rate_bps)}bit/s"
