"""Gymnasium environments on `Emulator`. Importing this module registers `cfemu/Association-v0` and `cfemu/Power-v0`."""

try:
    import gymnasium
except ModuleNotFoundError as error:
    if error.name != "gymnasium":
        raise
    raise ModuleNotFoundError(
        "cfemu.gym needs Gymnasium: install the extra `gym`, as with pip install 'cfemu[gym]'", name=error.name
    ) from None

from cfemu.gym.environment import AssociationEnv
from cfemu.gym.power import PowerEnv

__all__ = ["AssociationEnv", "PowerEnv"]

gymnasium.register("cfemu/Association-v0", entry_point="cfemu.gym:AssociationEnv")
gymnasium.register("cfemu/Power-v0", entry_point="cfemu.gym:PowerEnv")
