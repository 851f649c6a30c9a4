"""Channel models. The rest of the code knows them only as `ChannelModel`, and gets one from `channel_model`."""

from cfemu_shared.protocol.links import Paths
from cfemu_shared.scenario import Radio
from cfemu_shared.world.channels.base import ChannelModel
from cfemu_shared.world.channels.exponential import Exponential
from cfemu_shared.world.channels.rayleigh import as_rayleigh
from cfemu_shared.world.channels.tdl import TappedDelayLine
from cfemu_shared.world.channels.traced import Traced, traced_model
from cfemu_shared.world.channels.uniform import Uniform

__all__ = ["ChannelModel", "as_rayleigh", "channel_model", "traced_model"]


def channel_model(radio: Radio, longest_given: int | None = None, paths: Paths | None = None) -> ChannelModel:
    """That of the `paths`, or else of `radio.profile`. `longest_given` is the most taps, where they are not drawn."""
    if paths is not None and longest_given is not None:
        return Traced(radio, paths, longest_given)
    if radio.profile == "uniform":
        return Uniform(radio, longest_given)
    return Exponential(radio) if radio.profile == "exponential" else TappedDelayLine(radio)
