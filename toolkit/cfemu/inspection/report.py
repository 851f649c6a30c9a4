"""The text of `cfemu inspect`."""

import textwrap
from collections.abc import Iterator, Sequence

import numpy as np

from cfemu.files.reading import Quantity, Reading
from cfemu.inspection.findings import Findings
from cfemu.inspection.fronthaul import outline, tree_table
from cfemu.terminal import printable
from cfemu.wording import counted, shortened
from cfemu_shared.arrays import Floats
from cfemu_shared.scenario import Fronthaul

# A label, and what it says.
Rows = Iterator[tuple[str, str]]

_LINE_WIDTH = 110
_LABEL_WIDTH = 12
_FIRST_TITLES, _LAST_TITLES = 8, 4
_LONGEST_TITLE = 40


def report_text(findings: Findings) -> str:
    blocks = [_block(f"{key}: {reading.source}", _of_file(reading)) for key, reading in findings.readings.items()]
    blocks.append(_block("Round 0", _of_round(findings)))
    if (found := findings.fronthaul) and (found.wiring.fronthaul != Fronthaul() or found.links["down"].any()):
        way = "either direction" if found.goes_down else "its busier direction"
        title = f"Fronthaul links in round 0: what reaches each in {way}, if every AP gets its allocation"
        blocks.append("\n  ".join([title, *tree_table(found)]))
    if findings.warnings:
        # Unwrapped, so that their options can be pasted.
        blocks.append("\n".join(f"warning: {printable(text)}" for text in findings.warnings))
    return "\n\n".join(blocks)


def _block(title: str, rows: Rows) -> str:
    lines = [printable(title)]
    for label, text in rows:
        start = f"  {label:<{_LABEL_WIDTH - 1}} "
        lines += textwrap.wrap(
            printable(text),
            _LINE_WIDTH,
            initial_indent=start,
            subsequent_indent=" " * len(start),
            break_on_hyphens=False,
        )
    return "\n".join(lines)


def _of_file(reading: Reading) -> Rows:
    yield "size", reading.size
    uses = [role if list(titles) == [role] else f"{_listed(titles)} as {role}" for role, titles in reading.used.items()]
    yield "used", "; ".join(uses)
    yield "left out", _listed(reading.left_out) or "nothing"
    for quantity in reading.quantities:
        yield quantity.name, _described(quantity)


def _described(quantity: Quantity) -> str:
    known = quantity.values[~np.isnan(quantity.values)]
    span = f"{_span(known)} {quantity.unit}" if known.size else "none"
    origin = f" ({quantity.origin})" if quantity.origin else ""
    missing = f"{quantity.missing:,} of {quantity.values.size:,}" if quantity.missing else "none"
    return f"{span}{origin}, {missing} missing"


def _of_round(findings: Findings) -> Rows:
    network, problem, powers_dbm = findings.scenario.network, findings.problem, findings.powers_dbm
    yield "network", f"{counted(network.aps, 'AP')}, {counted(network.ues, 'UE')}"
    for kind, positions_m in (("AP", problem.ap_positions_m), ("UE", problem.ue_positions_m)):
        if kind in findings.made_up:
            yield f"{kind}s", "no positions: those on the map are made up"
        elif positions_m is not None:
            yield f"{kind}s", f"x {_span(positions_m[:, 0].round(1))} m, y {_span(positions_m[:, 1].round(1))} m"
    if len(findings.outages.ue):
        yield "down", f"{len(findings.outages.ue):,} of {counted(network.ues, 'UE')}, whose links are left out below"
    origin = "given" if network.powers_key else "modelled"
    if powers_dbm.size:
        yield "powers", f"{_span(powers_dbm.round(1))} dBm, median {np.median(powers_dbm):.1f} ({origin})"
    passing = len(problem.candidates.ue)
    yield "mask", f"{passing:,} of {counted(powers_dbm.size, 'link')} pass at {findings.threshold_dbm:g} dBm"
    if too_long := int((powers_dbm >= findings.threshold_dbm).sum()) - passing:
        yield "", f"{too_long:,} more would, but for having more taps than radio.subcarriers"
    yield "", f"no link passes for {(~findings.has_a_link).sum():,} of {counted(network.ues, 'UE')}"
    if findings.fronthaul:
        yield "fronthaul", outline(findings.fronthaul)
        yield from (("", f"assumed: {text}") for text in findings.fronthaul.assumed)


def _span(values: Floats) -> str:
    least, most = (f"{value + 0.0:.8g}" for value in (values.min(), values.max()))
    return least if least == most else f"{least} to {most}"


def _listed(titles: Sequence[str]) -> str:
    """The titles as one text. Of a long list it shows both ends, since stray columns mostly stand there."""
    short = [shortened(title, _LONGEST_TITLE) for title in titles]
    hidden = len(short) - _FIRST_TITLES - _LAST_TITLES
    if hidden > 1:
        short = [*short[:_FIRST_TITLES], f"… {hidden:,} more …", *short[-_LAST_TITLES:]]
    return ", ".join(short)
