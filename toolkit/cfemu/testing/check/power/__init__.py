"""The rules of docs/protocol-power.md."""

from cfemu.deployment.client import Json
from cfemu.testing.check.dialogue import table

# The columns are ap, ue, seq and share.
Command = tuple[int, int, int, float]


def commands(epoch: int, round_index: int, *rows: Command) -> Json:
    """The message for `/powers` of a UE host."""
    return {"epoch": epoch, "round": round_index, "commands": table("ap ue seq share", *rows)}
