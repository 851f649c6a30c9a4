"""Remarks that the summary and the plots both make."""

from typing import Any

from cfemu_shared.scenario.script import Script


def full_block_note(rounds: list[dict[str, Any]], script: Script) -> str | None:
    """Completes "training …", if it leaves no time for data in some round."""
    blocks = [script.settings(entry["round"]).block_symbols for entry in rounds]
    full = [block for entry, block in zip(rounds, blocks, strict=True) if entry["metrics"]["training_symbols"] >= block]
    if not full:
        return None
    size = f" of {full[0]:g} symbols" if len(set(full)) == 1 else ""
    when = "" if len(full) == len(rounds) else f" in {len(full)} of {len(rounds)} rounds"
    return f"fills the block{size}{when}"
