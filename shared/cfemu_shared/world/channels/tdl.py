"""The tapped delay lines of 3GPP TR 38.901."""

from functools import lru_cache

import numpy as np

from cfemu_shared.arrays import Floats, Ints
from cfemu_shared.world.channels.profile import Profile
from cfemu_shared.world.channels.pulse import PULSE_REACH, power_response, pulse

# Tables 7.7.2-1 to 7.7.2-3: (delay over the RMS delay spread, power in dB).
# fmt: off
TDL_PATHS = {
    "tdl-a": (
        (0.0, -13.4), (0.3819, 0.0), (0.4025, -2.2), (0.5868, -4.0), (0.4610, -6.0), (0.5375, -8.2),
        (0.6708, -9.9), (0.5750, -10.5), (0.7618, -7.5), (1.5375, -15.9), (1.8978, -6.6), (2.2242, -16.7),
        (2.1718, -12.4), (2.4942, -15.2), (2.5119, -10.8), (3.0582, -11.3), (4.0810, -12.7), (4.4579, -16.2),
        (4.5695, -18.3), (4.7966, -18.9), (5.0066, -16.6), (5.3043, -19.9), (9.6586, -29.7),
    ),
    "tdl-b": (
        (0.0, 0.0), (0.1072, -2.2), (0.2155, -4.0), (0.2095, -3.2), (0.2870, -9.8), (0.2986, -1.2),
        (0.3752, -3.4), (0.5055, -5.2), (0.3681, -7.6), (0.3697, -3.0), (0.5700, -8.9), (0.5283, -9.0),
        (1.1021, -4.8), (1.2756, -5.7), (1.5474, -7.5), (1.7842, -1.9), (2.0169, -7.6), (2.8294, -12.2),
        (3.0219, -9.8), (3.6187, -11.4), (4.1067, -14.9), (4.2790, -9.2), (4.7834, -11.3),
    ),
    "tdl-c": (
        (0.0, -4.4), (0.2099, -1.2), (0.2219, -3.5), (0.2329, -5.2), (0.2176, -2.5), (0.6366, 0.0),
        (0.6448, -2.2), (0.6560, -3.9), (0.6584, -7.4), (0.7935, -7.1), (0.8213, -10.7), (0.9336, -11.1),
        (1.2285, -5.1), (1.3083, -6.8), (2.1704, -8.7), (2.7105, -13.2), (4.2589, -13.9), (4.6003, -13.9),
        (5.4902, -15.8), (5.6077, -17.1), (6.3065, -16.0), (6.6374, -15.7), (7.0427, -21.6), (8.6523, -22.8),
    ),
}
# fmt: on
# The receiver's timing leaves room for the part of a pulse that precedes its path.
_FIRST_TAP = PULSE_REACH - 1


class TappedDelayLine(Profile):
    """The profiles TDL-A, B and C. Each path is a pulse on several taps, which therefore fade together."""

    first_tap = _FIRST_TAP

    @property
    def path_taps(self) -> Floats:
        return _path_taps(self.radio.profile, self.spread_samples)

    @property
    def are_independent(self) -> bool:
        return False

    def power_spectrum(self, subcarriers: Ints) -> Floats:
        return np.asarray(power_response(self.path_taps, subcarriers, self.radio.subcarriers).sum(axis=0))


@lru_cache(maxsize=8)
def _path_taps(profile: str, spread_samples: float) -> Floats:
    delay, power_db = np.array(TDL_PATHS[profile]).T
    delay_samples = delay * spread_samples + _FIRST_TAP
    tap = np.arange(int(delay_samples.max()) + PULSE_REACH + 1)
    taps = 10 ** (power_db[:, None] / 20) * pulse(delay_samples, tap)
    return np.asarray(taps / np.linalg.norm(taps))
