"""Remarks that the summary and the plots both make."""

from collections.abc import Mapping
from typing import Any

from cfemu.output.directions import Way
from cfemu_shared.scenario.script import Script

# QAM that is far from its limit keeps over nine tenths of what Gaussian symbols carry.
_LEAST_UNCAPPED_SHARE = 0.8


def cap_decides(metrics: Mapping[Any, Any], way: Way) -> bool:
    """Whether the throughput tells more of the constellation than of the network. Older results cannot say."""
    if (shannon_mbps := metrics.get(way.name("shannon_mbps"))) is None:
        return False
    return bool(metrics[way.name("throughput_mbps")] < _LEAST_UNCAPPED_SHARE * shannon_mbps)


def cap_note(way: Way) -> str:
    return f"the QAM caps the throughput, and can hide losses: see {way.name('shannon_mbps')}, or raise data.modulation"


def full_block_note(rounds: list[dict[str, Any]], script: Script) -> str | None:
    """The end of the sentence "training …", if that leaves no time for data in some round."""
    blocks = [script.settings(entry["round"]).block_symbols for entry in rounds]
    full = [block for entry, block in zip(rounds, blocks, strict=True) if entry["metrics"]["training_symbols"] >= block]
    if not full:
        return None
    size = f" of {full[0]:g} symbols" if len(set(full)) == 1 else ""
    when = "" if len(full) == len(rounds) else f" in {len(full)} of {len(rounds)} rounds"
    return f"fills the block{size}{when}"
