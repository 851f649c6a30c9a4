"""Channel models. The rest of the code knows them only as `ChannelModel`, and gets one from `channel_model`."""

from cfemu_shared.protocol.links import PathTable
from cfemu_shared.scenario import Radio
from cfemu_shared.world.channels.base import ChannelModel, Draw, GaussianTaps
from cfemu_shared.world.channels.exponential import Exponential
from cfemu_shared.world.channels.rayleigh import Rayleigh
from cfemu_shared.world.channels.rician import Rician
from cfemu_shared.world.channels.tdl import TappedDelayLine
from cfemu_shared.world.channels.traced import RayTraced, traced_model
from cfemu_shared.world.channels.uniform import Uniform

__all__ = ["ChannelModel", "Draw", "GaussianTaps", "channel_model", "traced_model"]


def channel_model(
    radio: Radio, longest_given: int | None = None, paths: PathTable | None = None, is_rician: bool = False
) -> ChannelModel:
    """The model of `paths`, or else of `radio.profile`. `longest_given` is the most taps, if they are not drawn."""
    if paths is not None and longest_given is not None:
        return RayTraced(radio, paths, longest_given)
    scattered = _rayleigh(radio, longest_given)
    return Rician(radio, scattered) if is_rician else scattered


def _rayleigh(radio: Radio, longest_given: int | None) -> Rayleigh:
    if radio.profile == "uniform":
        return Uniform(radio, longest_given)
    return Exponential(radio) if radio.profile == "exponential" else TappedDelayLine(radio)
