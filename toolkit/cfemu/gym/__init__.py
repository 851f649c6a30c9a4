"""A Gymnasium environment on `Emulator`. Importing this module registers it as `cfemu/Association-v0`."""

try:
    import gymnasium
except ModuleNotFoundError as error:
    if error.name != "gymnasium":
        raise
    raise ModuleNotFoundError(
        "cfemu.gym needs Gymnasium: install the extra `gym`, as with pip install 'cfemu[gym]'", name=error.name
    ) from None

from cfemu.gym.environment import AssociationEnv

__all__ = ["AssociationEnv"]

gymnasium.register("cfemu/Association-v0", entry_point="cfemu.gym:AssociationEnv")
