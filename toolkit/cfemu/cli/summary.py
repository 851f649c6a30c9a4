"""The few lines that `cfemu run` prints."""

import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cfemu.terminal import printable
from cfemu.wording import combining, counted, number, scaled

_MEAN_OVER_MEDIAN = 5
_TEXT_COLUMNS = 100


def summary_text(result: dict[str, Any], out: Path | None = None) -> str:
    scenario = result["scenario"]
    network, radio, rounds = scenario["network"], scenario["radio"], result["rounds_done"]
    title = (
        f"{_scheme(scenario['scheduler'])}: {network['aps']} APs, {network['ues']} UEs, "
        f"N = {radio['subcarriers']}, N_cp = {radio['cyclic_prefix']}, seed {scenario['seed']}, "
        + ("1 round" if rounds == 1 else f"mean of {rounds} rounds")
    )
    lines = [*_metric_lines(result)] if rounds else []
    lines += _event_lines(result)
    lines += _default_lines(result)
    lines += [("incident", f"round {i['round']}, {i['host']}: {i['reason']}") for i in result["incidents"][-5:]]
    lines += [("status", result["status"])] + ([("files", str(out))] if out else [])
    return "\n".join([title, *(f"  {name:<13}{text}" for name, text in lines)])


def _event_lines(result: dict[str, Any]) -> Iterator[tuple[str, str]]:
    events = [event for event in result["scenario"]["events"] if event["round"] < result["rounds_done"]]
    if keys := dict.fromkeys(key for event in events for key in event.get("set", ())):
        yield "events", f"set {printable(', '.join(keys))}: the settings above are those before any event"
    if result.get("first_round"):
        kept = f"rounds {result['first_round']} to {result['rounds_done'] - 1}"
        yield "kept", f"{kept}: a pooled percentile, the median SINR and the wire are of these alone"


def _default_lines(result: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """The defaults that the run resolved, as `--set` takes them. The result of an older release has none."""
    defaults = (result.get("provenance") or {}).get("defaults", {})
    settings = [f"{key}={value if isinstance(value, str) else f'{value:g}'}" for key, value in defaults.items()]
    for index, line in enumerate(textwrap.wrap(", ".join(settings), _TEXT_COLUMNS, break_on_hyphens=False)):
        yield "" if index else "defaults", line


def _scheme(scheduler: dict[str, Any]) -> str:
    name: str = scheduler["scheme"]
    if name == "pool":
        return "POOL ({association} association, {pilot_assignment} pilots)".format(**scheduler)
    if ":" not in name:
        return name.upper()
    kind = scheduler.get("pilot_kind", "shift")
    return name if kind == "shift" else f"{name} ({kind} pilots)"


def _metric_lines(result: dict[str, Any]) -> Iterator[tuple[str, str]]:
    mean, scenario = result["summary"], result["scenario"]
    show = {name: number(value) for name, value in mean.items()}
    yield from _link_lines(mean, show)
    yield from _mse_lines(mean)
    if "rms_delay_spread_ns" in mean:
        profile, asked_ns = scenario["radio"]["profile"], scenario["radio"]["delay_spread_ns"]
        yield "channel", f"{profile}, RMS delay spread {mean['rms_delay_spread_ns']:.4g} ns ({asked_ns:g} asked)"
    yield "control", "{control_bits} offset bits, {control_bits_per_ue} per UE".format(**show)
    faults = {kind: mean[f"{kind}_links"] for kind in ("silent", "stale", "unreleased", "unallocated", "outdated")}
    if any(faults.values()) or mean["reports_missing"]:
        links = [f"{number(count)} {kind}" for kind, count in faults.items() if count]
        down = f"{counted(mean['aps_down'], 'AP')} down, " if mean.get("aps_down") else ""
        wrong = f"{', '.join(links)} links, " if links else ""
        yield "damage", f"{down}{wrong}{counted(mean['reports_missing'], 'report')} missing"
    if scenario["mobility"] is not None:
        churn = "{handovers} handovers, {offsets_changed} offsets changed, ".format(**show)
        yield "mobility", f"{'' if mean['handovers'] is None else churn}control {scaled(mean['control_bps'])}bit/s"
    if scenario["spectral_efficiency"] is not None:
        yield from _processing_lines(scenario["spectral_efficiency"])
        for way in ("uplink", "downlink"):
            pooled = show.get(f"se_{way}_p5_pooled", "none")
            yield f"SE {way}", f"{show[f'se_{way}_avg']} bit/s/Hz, pooled 5th percentile {pooled}"
        block = scenario["spectral_efficiency"]["coherence_symbols"]
        if mean["training_symbols"] >= block and not mean["se_uplink_avg"]:
            yield "", f"training fills the block: spectral_efficiency.coherence_symbols is {block:g}"
    # The scenario of an older release has no such key.
    if scenario.get("data") is not None:
        from cfemu.cli.data_summary import data_lines

        yield from data_lines(result)
    elif mean.get("aps_cut_off") or scenario["spectral_efficiency"] is not None:
        from cfemu.cli.limit import limit_lines
        from cfemu.cli.power_summary import power_lines
        from cfemu_shared.scenario.saved import shown_scenario
        from cfemu_shared.scenario.script import Script

        shown = shown_scenario(scenario)[0]
        yield from power_lines(mean, shown)
        yield from limit_lines(result, Script(shown))

    requests, size, seconds = (
        sum(entry["wire"][name] for entry in result["rounds"]) / len(result["rounds"])
        for name in ("requests", "bytes", "seconds")
    )
    if requests:
        hosts = f"{result['ap_hosts']} AP + {result['ue_hosts']} UE hosts"
        yield "wire", f"{number(requests)} HTTP requests, {scaled(size)}B, {1e3 * seconds:.0f} ms, {hosts}"
    else:
        yield "wire", f"none (in-process), {1e3 * seconds:.0f} ms"


def _processing_lines(settings: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """The line on the combiner and the bound. A CPU of an older release names neither, and uses plain MR."""
    from cfemu_shared.scenario.blocks import COMBINER_PLACES

    processing = settings.get("processing", "mr")
    is_central = COMBINER_PLACES.get(processing, settings.get("processing_at", "cpu")) == "cpu"
    combiner = combining(processing, is_central, settings.get("lsfd", "none"), settings.get("estimator"))
    bound = "UatF bound" if (name := settings.get("bound", "uatf")) == "uatf" else f"{name} bound in the uplink"
    yield "processing", f"{combiner}, {bound}"


def _link_lines(mean: dict[str, Any], show: dict[str, str]) -> Iterator[tuple[str, str]]:
    """The CPU's plan, and what worked if that differs. A CPU of an older release does not say."""
    differs = any(mean.get(f"working_{name}", mean[name]) != mean[name] for name in ("links", "unserved_ues"))
    fields = show | {"planned": " planned" if differs else ""}
    fields |= {
        "unserved": counted(mean["unserved_ues"], "UE"),
        "training": counted(mean["training_symbols"], "training symbol"),
    }
    links = "{links}{planned}, with {unserved} unserved, on {training}"
    connectivity = "{connectivity_avg} APs per UE{planned}, 5th percentile {connectivity_p5}, Jain {jain}"
    yield "links", links.format(**fields)
    yield "connectivity", connectivity.format(**fields)
    if differs:
        working, unserved = counted(mean["working_links"], "link"), counted(mean["working_unserved_ues"], "UE")
        yield "working", f"{working}, with {unserved} unserved, {show['working_connectivity_avg']} APs per UE"


def _mse_lines(mean: dict[str, Any]) -> Iterator[tuple[str, str]]:
    show = {name: "none" if value is None else f"{value:.3e}" for name, value in mean.items()}
    yield "MSE", "{mse} (theory, with noise alone: {mse_theory})".format(**show)
    if mean["mse"] is not None and mean["mse"] > _MEAN_OVER_MEDIAN * mean["mse_median"]:
        yield "", "a few links carry that mean: the median is {mse_median}".format(**show)
    if show["mse_planned"] != show["mse"]:
        yield "", "{mse_planned} over all planned links, where a missing estimate counts as 1".format(**show)
