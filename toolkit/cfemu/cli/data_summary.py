"""The lines of the summary for a run with `[data]`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cfemu.cli.limit import limit_lines
from cfemu.cli.power_summary import power_lines
from cfemu.cli.scatter import text_scatter
from cfemu.output.notes import CAP_NOTE, cap_decides, full_block_note
from cfemu.terminal import printable
from cfemu.wording import combining, counted, number, scaled
from cfemu_cpu.instruments.symbols import LOWEST_SINR_DB
from cfemu_shared.scenario import Data
from cfemu_shared.scenario.saved import shown_scenario
from cfemu_shared.scenario.script import Script

Lines = Iterator[tuple[str, str]]


def data_lines(result: dict[str, Any]) -> Lines:
    """The summary's lines on the data, as pairs of a name and a text. The result has at least one round."""
    scenario, mean = shown_scenario(result["scenario"])[0], result["summary"]
    data, script = scenario.data, Script(scenario)
    assert data is not None
    estimator = data.estimator if data.is_set("estimator") else None
    combiner = combining(data.combiner, data.is_central, data.weighting, estimator)
    width = f"{data.widths[0]}- to {data.widths[-1]}" if data.widths_differ else data.widths[0]
    quantiser = "no quantiser" if data.quantiser == "none" else f"{width}-bit {printable(data.quantiser)}"
    yield (
        "data",
        f"split {data.split}, {data.modulation}, {quantiser}, {combiner}",
    )
    throughput_bps = 1e6 * mean["throughput_mbps"]
    yield "throughput", f"{_rate(throughput_bps)}, {_rate(throughput_bps / scenario.network.ues)} per UE"
    if note := full_block_note(result["rounds"], script):
        yield "", f"training {note}: see data.coherence_symbols"
    yield from _cap_lines(mean)
    if mean["ber"] is None:
        yield "BER", "none: no UE holds a grant"
    else:
        yield "BER", f"{mean['ber']:.3g}, {_median_sinr(result['rounds'])}"
    symbols = {stage.data.symbols for stage in script.stages if stage.data}
    yield from _fronthaul_lines(mean, data.symbols if len(symbols) == 1 else None)
    yield from limit_lines(result, script)
    yield from power_lines(mean, scenario)
    last = result["rounds"][-1]
    if (newest := script.settings(last["round"]).data) and newest.constellation_ue is not None:
        yield from _ue_lines(last, newest.constellation_ue, newest)


def _cap_lines(mean: dict[str, Any]) -> Lines:
    if mean.get("shannon_mbps"):
        capped = counted(mean["ues_capped"], "UE")
        yield "Shannon", f"{_rate(1e6 * mean['shannon_mbps'])} with Gaussian symbols, {capped} at the QAM's limit"
    if cap_decides(mean):
        yield "", CAP_NOTE


def _median_sinr(rounds: list[dict[str, Any]]) -> str:
    """The mean of the rounds' median SINRs, in words. An SINR of 0 has no dB, so such rounds count apart."""
    medians_db = [median_db for entry in rounds if (median_db := entry["metrics"]["sinr_db"]) is not None]
    heard_db = [median_db for median_db in medians_db if median_db > LOWEST_SINR_DB]
    if not heard_db:
        return "no signal from most UEs"
    text, unheard = f"median SINR {np.mean(heard_db):.1f} dB", len(medians_db) - len(heard_db)
    return f"{text}, but no signal from most UEs in {unheard} of {len(rounds)} rounds" if unheard else text


def _fronthaul_lines(mean: dict[str, Any], symbols: int | None) -> Lines:
    """The lines on the offered rate and the packets. `symbols` is None if events change their number."""
    on_time, late, lost, unused = (mean[f"packets_{fate}"] for fate in ("on_time", "late", "lost", "unused"))
    # An AP that takes part has one packet for each symbol.
    sending_aps = (on_time + late + lost) / symbols if symbols else 0
    per_ap = f", {_rate(mean['data_offered_bps'] / sending_aps)} per sending AP" if sending_aps else ""
    # A CPU of an older release gives only the peak.
    mean_bps = mean.get("data_mean_bps")
    peak, over_a_block = (" at the peak", f"; {_rate(mean_bps)} over a block") if mean_bps else ("", "")
    yield "offered", f"{_rate(mean['data_offered_bps'])}{peak}{per_ap}{over_a_block}"
    yield "packets", f"{number(on_time)} on time, {number(late)} late, {number(lost)} lost"
    if unused:
        yield "", f"{number(unused)} of those on time are unused: their AP's report was not there"


def _ue_lines(entry: dict[str, Any], ue: int, data: Data) -> Lines:
    if "ues" not in entry:
        yield f"UE {ue}", "its figures and its constellation come with the rows: run without --no-links"
        return
    row = entry["ues"][ue]
    where = (f"{printable(row['ue_name'])}, " if "ue_name" in row else "") + f"round {entry['round']}"
    if row["ber"] is None:
        yield f"UE {ue}", f"{where}: it holds no grant, and sends nothing"
        return
    throughput = _rate(1e6 * row["throughput_mbps"])
    yield f"UE {ue}", f"{where}: {throughput}, BER {row['ber']:.3g}, SINR {row['sinr_db']:.1f} dB"
    points = np.array(entry["constellation"]["i"]) + 1j * np.array(entry["constellation"]["q"])
    if not len(points):
        yield "", "no constellation: the CPU could use no packet of its APs"
        return
    for line in text_scatter(points, data.modulation):
        yield "", line


def _rate(rate_bps: float) -> str:
    return f"{scaled(rate_bps)}bit/s"
