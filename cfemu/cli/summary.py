"""The few lines that `cfemu run` prints."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

_PREFIXES = ((1e9, "G"), (1e6, "M"), (1e3, "k"))


def summary_text(result: dict[str, Any], out: Path | None = None) -> str:
    scenario = result["scenario"]
    network, radio, rounds = scenario["network"], scenario["radio"], len(result["rounds"])
    title = (
        f"{scenario['scheduler']['scheme'].upper()}: {network['aps']} APs, {network['ues']} UEs, "
        f"N = {radio['subcarriers']}, N_cp = {radio['cyclic_prefix']}, seed {scenario['seed']}, "
        + ("1 round" if rounds == 1 else f"mean of {rounds} rounds")
    )
    lines = [*_metric_lines(result)] if rounds else []
    lines += [("incident", f"round {i['round']}, {i['host']}: {i['reason']}") for i in result["incidents"][-5:]]
    lines += [("status", result["status"])] + ([("files", str(out))] if out else [])
    return "\n".join([title, *(f"  {name:<13}{text}" for name, text in lines)])


def _metric_lines(result: dict[str, Any]) -> Iterator[tuple[str, str]]:
    mean, scenario = result["summary"], result["scenario"]
    show = {name: _number(value) for name, value in mean.items()}
    yield "links", "{links}, with {unserved_ues} UEs unserved, on {training_symbols} training symbols".format(**show)
    yield "connectivity", "{connectivity_avg} APs per UE, 5th percentile {connectivity_p5}, Jain {jain}".format(**show)
    mse, theory = ("none" if mean[name] is None else f"{mean[name]:.3e}" for name in ("mse", "mse_theory"))
    yield "MSE", f"{mse} (theory, with noise alone: {theory})"
    yield "control", "{control_bits} offset bits, {control_bits_per_ue} per UE".format(**show)
    faults = {kind: mean[f"{kind}_links"] for kind in ("silent", "stale", "unreleased", "unallocated", "outdated")}
    if any(faults.values()) or mean["reports_missing"]:
        links = [f"{_number(count)} {kind}" for kind, count in faults.items() if count]
        yield "damage", f"{', '.join(links) or '0'} links, {show['reports_missing']} reports missing"
    if scenario["mobility"] is not None:
        churn = "{handovers} handovers, {offsets_changed} offsets changed".format(**show)
        yield "mobility", f"{churn}, control {_scaled(mean['control_bps'])}bit/s"
    if scenario["spectral_efficiency"] is not None:
        for way in ("uplink", "downlink"):
            yield f"SE {way}", f"{show[f'se_{way}_avg']} bit/s/Hz, 5th percentile {show[f'se_{way}_p5']}"
        if mean["training_symbols"] >= (block := scenario["spectral_efficiency"]["coherence_symbols"]):
            yield "", f"training fills the block: spectral_efficiency.coherence_symbols is {block:g}"

    requests, size, seconds = (
        sum(entry["wire"][name] for entry in result["rounds"]) / len(result["rounds"])
        for name in ("requests", "bytes", "seconds")
    )
    if requests:
        hosts = f"{result['ap_hosts']} AP + {result['ue_hosts']} UE hosts"
        yield "wire", f"{_number(requests)} HTTP requests, {_scaled(size)}B, {1e3 * seconds:.0f} ms, {hosts}"
    else:
        yield "wire", f"none (in-process), {1e3 * seconds:.0f} ms"


def _number(value: float | None) -> str:
    if value is None:
        return "none"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _scaled(value: float) -> str:
    """Such as "1.25 M", for a unit to follow."""
    scale, prefix = next((pair for pair in _PREFIXES if value >= 0.9995 * pair[0]), (1, ""))
    return f"{value / scale:.3g} {prefix}"
