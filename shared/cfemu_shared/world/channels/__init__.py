"""Channel models. The rest of the code knows them only as `ChannelModel`, and gets one from `channel_model`."""

from cfemu_shared.scenario import Radio
from cfemu_shared.world.channels.base import ChannelModel
from cfemu_shared.world.channels.exponential import Exponential
from cfemu_shared.world.channels.tdl import TappedDelayLine
from cfemu_shared.world.channels.uniform import Uniform

__all__ = ["ChannelModel", "channel_model"]


def channel_model(radio: Radio, longest_given: int | None = None) -> ChannelModel:
    """The model of `radio.profile`. `longest_given` is the largest G, where G is given and not drawn."""
    if radio.profile == "uniform":
        return Uniform(radio, longest_given)
    return Exponential(radio) if radio.profile == "exponential" else TappedDelayLine(radio)
