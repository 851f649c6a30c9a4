"""The scenario: everything that a result depends on."""

from shared.scenario.links import Control, Event, Fronthaul, Link, Timing
from shared.scenario.model import PRESETS, Scenario, parse_scenario
from shared.scenario.network import Mobility, Network
from shared.scenario.radio import Radio, SpectralEfficiency
from shared.scenario.scheduler import Scheduler

__all__ = [
    "PRESETS",
    "Control",
    "Event",
    "Fronthaul",
    "Link",
    "Mobility",
    "Network",
    "Radio",
    "Scenario",
    "Scheduler",
    "SpectralEfficiency",
    "Timing",
    "parse_scenario",
]
