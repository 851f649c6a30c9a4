"""Numbers and settings in words, for summaries and messages."""

import json
from typing import Any

_PREFIXES = ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k"))


def number(value: float | None) -> str:
    if value is None:
        return "none"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def counted(value: float, noun: str) -> str:
    """A number with its noun, such as "1 link" or "2.5 links"."""
    return f"{number(value)} {noun}{'' if number(value) == '1' else 's'}"


def scaled(value: float) -> str:
    """A number with an SI prefix, such as "1.25 M", for a unit to follow."""
    scale, prefix = next((pair for pair in _PREFIXES if value >= 0.9995 * pair[0]), (1, ""))
    return f"{value / scale:.3g} {prefix}"


def percent(share: float) -> str:
    """A share in per cent, such as "9.1 %". Only 0 gives "0 %", and only 1 gives "100 %"."""
    value = 100 * share
    text = f"{value:,.0f}" if value >= 9.95 else f"{float(f'{value:.2g}'):g}"
    if text == "100" and abs(share - 1) > 1e-9:
        text = f"{min(value, 99.9) if share < 1 else max(value, 100.1):.1f}"
    return f"{text} %"


def shortened(text: str, most: int = 24) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"


def event_words(event: dict[str, Any]) -> str:
    """What an event does, from its JSON."""
    from cfemu_shared.scenario import Event

    # A newer CPU may have events with other keys, which are shown as they come.
    if event.keys() - Event.model_fields.keys():
        what = json.dumps({key: value for key, value in event.items() if key != "round"}, ensure_ascii=False)
    elif "set" in event:
        what = ", ".join(f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in event["set"].items())
    elif "position_m" in event:
        what = f"UE {event['ue']} moves to ({', '.join(f'{metres:g}' for metres in event['position_m'])}) m"
    elif "link" in event:
        what = f"link {event['link']} is {event['state']}"
    elif "ue" in event:
        what = f"UE {event['ue']} is {event['state']}"
    else:
        part = {"fronthaul": "the fronthaul of ", "control": "the control channel of "}.get(event.get("target", ""), "")
        what = f"{part}AP {event['ap']} is {event['state']}"
    return what


def combining(processing: str, is_central: bool, lsfd: str, estimator: str | None) -> str:
    """The combiner, its place and any chosen estimator in words, such as "lp-mmse at the APs, n-opt LSFD"."""
    text = f"{processing} at the {'CPU' if is_central else 'APs'}"
    text += "" if is_central or lsfd == "none" else f", {lsfd} LSFD"
    return text + (f", estimator {estimator}" if estimator else "")
