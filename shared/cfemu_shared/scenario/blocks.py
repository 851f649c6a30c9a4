"""The names of the blocks of the signal chain. A block is built in, installed by a package, or a user's function."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, ValidationInfo

from cfemu_shared.errors import InputError
from cfemu_shared.scenario.names import STAGE, STORED, checked_name, installed_entries, load_entry
from cfemu_shared.scenario.section import broken_rule

Place = Literal["cpu", "ap"]
Kind = Literal["combiner", "estimator", "quantiser"]

# Each built-in combiner, and where it is formed.
COMBINER_PLACES: dict[str, Place] = {
    "mr": "ap",
    "l-mmse": "ap",
    "lp-mmse": "ap",
    "mmse": "cpu",
    "p-mmse": "cpu",
    "p-rzf": "cpu",
}
BUILT_IN: dict[Kind, tuple[str, ...]] = {
    "combiner": tuple(COMBINER_PLACES),
    "estimator": ("mmse", "wiener", "ls"),
    "quantiser": ("none", "uniform", "bfp"),
}
BLOCK_KEYS: dict[str, Kind] = {
    "spectral_efficiency.processing": "combiner",
    "spectral_efficiency.estimator": "estimator",
    "data.processing": "combiner",
    "data.estimator": "estimator",
    "data.quantiser": "quantiser",
}


@dataclass(frozen=True)
class Combiner:
    """Your own combiner `function`, and where it is formed: `"cpu"` over all APs of a UE, or at each `"ap"`."""

    function: Callable[..., Any]
    at: Place = "cpu"

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"cfemu.Combiner: needs a function, not {type(self.function).__name__}")
        if self.at not in get_args(Place):
            raise InputError(f"cfemu.Combiner: at must be 'cpu' or 'ap', not {self.at!r}")


def entry_point_group(kind: Kind) -> str:
    return f"cfemu.{kind}s"


def _checked(kind: Kind, name: str, info: ValidationInfo) -> str:
    return checked_name(name, BUILT_IN[kind], entry_point_group(kind), f"my_{kind}", info)


CombinerName = Annotated[str, AfterValidator(partial(_checked, "combiner"))]
EstimatorName = Annotated[str, AfterValidator(partial(_checked, "estimator"))]
QuantiserName = Annotated[str, AfterValidator(partial(_checked, "quantiser"))]


def load_installed(kind: Kind, name: str) -> Callable[..., Any] | Combiner:
    """The object behind an entry point. Raises `ValueError` if there is none that will do."""
    if (entry := installed_entries(entry_point_group(kind)).get(name)) is None:
        raise ValueError(f"the {kind} {name!r} is not installed here")
    block: Callable[..., Any] | Combiner = load_entry(entry)
    if not (callable(block) or (kind == "combiner" and isinstance(block, Combiner))):
        raise ValueError(f"{entry.value} must be a function, not {type(block).__name__}")
    return block


def with_installed_place(values: Any, info: ValidationInfo) -> Any:
    """A section's values, with the `processing_at` of its combiner if that is an installed `Combiner`."""
    name = values.get("processing") if isinstance(values, Mapping) else None
    is_own = isinstance(name, str) and name not in COMBINER_PLACES and info.context not in (STORED, STAGE)
    if not (is_own and name in installed_entries(entry_point_group("combiner"))):
        return values
    try:
        block = load_installed("combiner", str(name))
    except ValueError as error:
        raise broken_rule("processing", str(error)) from None
    if not isinstance(block, Combiner):
        return values
    if values.get("processing_at", "cpu") not in ("cpu", block.at):
        raise broken_rule("processing_at", f"must be left out, as {name!r} has {block.at!r}")
    return {**values, "processing_at": block.at}


def choices(kind: Kind) -> str:
    """What a key of this kind takes, in the words of the manual."""
    return ", ".join(f"`{name}`" for name in BUILT_IN[kind]) + ", or [your own](blocks.md)"


def combiners_at(place: Place) -> str:
    """The names of the built-in combiners of one place, in words."""
    *first, last = (name for name, at in COMBINER_PLACES.items() if at == place)
    return f"{', '.join(first)} or {last}"
