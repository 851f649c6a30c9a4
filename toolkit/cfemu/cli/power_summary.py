"""The summary's lines on the weakest UE and on the powers. They need no rows."""

from collections.abc import Iterator
from typing import Any

from cfemu.output.directions import ways_of
from cfemu.terminal import printable
from cfemu.wording import counted, number, scaled
from cfemu_shared.scenario import Power, Scenario
from cfemu_shared.scenario.script import Script

Lines = Iterator[tuple[str, str]]


def power_lines(mean: dict[str, Any], scenario: Scenario) -> Lines:
    """The lines from a result's summary. That of an older release has none of their metrics, and gets no line."""
    rates = []
    if "se_uplink_min" in mean:
        rates.append(f"uplink {number(mean['se_uplink_min'])}, downlink {number(mean['se_downlink_min'])} bit/s/Hz")
    for way in ways_of(scenario.data):
        if (least := way.name("throughput_min_mbps")) in mean:
            rates.append(f"{way.said('throughput')} {scaled(1e6 * mean[least])}bit/s")
    if rates:
        yield "weakest UE", ", ".join(rates)
    # Events and steps can control the power of a scenario that does not.
    if ("tx_power_avg_mw" in mean or scenario.downlink_data) and (scenario.power != Power() or mean["power_bits"]):
        yield "power", _rules(scenario)
        if scenario.has_uplink:
            limit_dbm = max(stage.radio.tx_power_dbm for stage in Script(scenario).stages_from(0))
            yield "", _sent(mean["tx_power_avg_mw"], 10 ** (limit_dbm / 10))
        if mean["power_bits"]:
            bits = counted(mean["power_bits"], "power bit")
            # Only the commands to the UEs have headers of their own.
            headers, stale = counted(mean["power_header_bits"], "header bit"), counted(mean["stale_powers"], "UE")
            yield "", f"{bits}, {headers}, {stale} with a stale power" if scenario.has_uplink else bits


def _rules(scenario: Scenario) -> str:
    power, parts = scenario.power, []
    if scenario.has_uplink:
        exponent = power.uplink_exponent
        parts.append(f"uplink {power.uplink}" + (f" (υ = {exponent:g})" if power.uplink == "fractional" else ""))
    if scenario.has_downlink:
        exponent = power.exponent_of_downlink(scenario.precodes_centrally)
        parts.append(f"downlink {power.downlink}" + (f" (υ = {exponent:g})" if power.downlink == "fractional" else ""))
    if scenario.signals_uplink_powers or scenario.signals_downlink_powers:
        levels = f"in {counted(power.width, 'bit')} over {power.range_db:g} dB"
        parts.append(f"signalled {levels if power.bits else 'exactly'}")
    return printable(", ".join(parts))


def _sent(mean_mw: float | None, limit_mw: float) -> str:
    if mean_mw is None:
        return "no UE holds a grant"
    return f"the UEs sent their data with {number(mean_mw)} mW on average, of at most {number(limit_mw)} mW"
