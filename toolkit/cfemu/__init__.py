"""A networked emulator of cell-free massive MIMO.

>>> import cfemu
>>> scenario = cfemu.Scenario(network={"aps": 10, "ues": 20})
>>> cfemu.run(scenario, mode="inprocess")["status"]
'complete'
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cfemu import blocks
    from cfemu.emulator import Emulator
    from cfemu.running import run
    from cfemu.scenario import Scenario
    from cfemu.sweeps.running import sweep
    from cfemu_cpu.node.problem import Problem, Schedule, Scheme
    from cfemu_shared.errors import CfemuError, InputError
    from cfemu_shared.scenario.blocks import Combiner

__all__ = [
    "CfemuError",
    "Combiner",
    "Emulator",
    "InputError",
    "Problem",
    "Scenario",
    "Schedule",
    "Scheme",
    "blocks",
    "run",
    "sweep",
]

# Imported on first use, so that `cfemu --help` and the services start without NumPy or Numba.
_HOMES = {
    "CfemuError": "cfemu_shared.errors",
    "Combiner": "cfemu_shared.scenario.blocks",
    "Emulator": "cfemu.emulator",
    "InputError": "cfemu_shared.errors",
    "Problem": "cfemu_cpu.node.problem",
    "Scenario": "cfemu.scenario",
    "Schedule": "cfemu_cpu.node.problem",
    "Scheme": "cfemu_cpu.node.problem",
    "run": "cfemu.running",
    "sweep": "cfemu.sweeps.running",
}


def __getattr__(name: str) -> Any:
    if name == "blocks":
        return import_module("cfemu.blocks")
    if name not in _HOMES:
        raise AttributeError(f"module 'cfemu' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
