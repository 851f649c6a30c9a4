"""One line for each thing that happens in a live run."""

import json
from typing import Any

from cfemu.terminal import printable
from cfemu.wording import counted, event_words, number

Json = dict[str, Any]


def message_line(kind: str, content: Json) -> str:
    lines = {"round": round_line, "event": event_line, "incident": _incident_line, "end": state_line}
    return lines[kind](content) if kind in lines else printable(f"{kind}: {json.dumps(content)}")


def round_line(entry: Json) -> str:
    metrics = entry["metrics"]
    parts = [
        f"{number(metrics.get('working_links'))} of {number(metrics['links'])} links work",
        "no MSE" if metrics["mse"] is None else f"MSE {metrics['mse']:.3e}",
        f"{number(metrics['control_bits'])} offset bits",
    ]
    for node in ("AP", "UE"):
        if count := metrics.get(f"{node.lower()}s_down"):
            parts.append(f"{counted(count, node)} down")
    if count := metrics.get("aps_cut_off"):
        parts.append(f"{counted(count, 'AP')} cut off")
    if "se_uplink_avg" in metrics:
        parts.append(f"uplink {metrics['se_uplink_avg']:.3g} bit/s/Hz")
    goes_down = "downlink_throughput_mbps" in metrics
    if "throughput_mbps" in metrics:
        parts.append(f"{metrics['throughput_mbps']:.4g} Mbit/s{' up' if goes_down else ''}")
    if goes_down:
        parts.append(f"{metrics['downlink_throughput_mbps']:.4g} Mbit/s down")
    return f"round {entry['round']}: {', '.join(parts)}"


def event_line(event: Json) -> str:
    return f"from round {event['round']} on: {printable(event_words(event))}"


def state_line(head: Json) -> str:
    state = "paused" if head["paused"] else head["status"]
    late = f", {head['rounds_late']:,} of them late" if head["realtime"] else ""
    slipped = f", and {head['slipped_s']:.3g} s behind the wall clock" if head["slipped_s"] else ""
    return f"Run {head['id']} is {state}, with {rounds_text(head)} rounds{late}{slipped}."


def rounds_text(head: Json, between: str = " of ") -> str:
    wanted = head["rounds_wanted"]
    return f"{head['rounds_done']}{'' if wanted is None else f'{between}{wanted}'}"


def _incident_line(incident: Json) -> str:
    return printable(f"incident in round {incident['round']}, {incident['host']}: {incident['reason']}")
