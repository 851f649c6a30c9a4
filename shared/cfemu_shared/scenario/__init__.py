"""The scenario: everything that a result depends on."""

from cfemu_shared.scenario.data import Data
from cfemu_shared.scenario.events import Change, Event
from cfemu_shared.scenario.fronthaul import Fronthaul
from cfemu_shared.scenario.model import Scenario, parse_scenario
from cfemu_shared.scenario.network import Mobility, Network
from cfemu_shared.scenario.power import Power
from cfemu_shared.scenario.presets import PRESETS
from cfemu_shared.scenario.radio import Radio, SpectralEfficiency
from cfemu_shared.scenario.scheduler import Scheduler
from cfemu_shared.scenario.transport import Control, Timing, Transport

__all__ = [
    "PRESETS",
    "Change",
    "Control",
    "Data",
    "Event",
    "Fronthaul",
    "Mobility",
    "Network",
    "Power",
    "Radio",
    "Scenario",
    "Scheduler",
    "SpectralEfficiency",
    "Timing",
    "Transport",
    "parse_scenario",
]
