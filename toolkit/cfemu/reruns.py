"""A saved result runs again as it was, or says why it may not."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from pydantic import BaseModel, ValidationError

from cfemu.functions.function import Function, short_name
from cfemu_cpu.results.provenance import Provenance
from cfemu_shared.scenario import Scenario
from cfemu_shared.scenario.code import TRAIT_KEYS, function_names, value_of

# How the warning of a run ends whose steps were given schedules or powers.
_NOT_REPEATABLE = "the scenario alone does not repeat this run"


class _SavedRun(BaseModel):
    """The fields of a result that bear on a rerun."""

    provenance: Provenance | None = None
    rounds_wanted: int | None = None
    rounds_done: int = 0
    warnings: list[str] = []


@dataclass(frozen=True)
class Origin:
    """The result that a scenario was loaded from, if any. Scenarios are equal whatever their origins."""

    run: _SavedRun | None = field(default=None, compare=False)
    traits: dict[str, tuple[str, str | None]] = field(default_factory=dict, compare=False)

    @classmethod
    def of(cls, result: Mapping[str, Any], scenario: Scenario) -> Self:
        try:
            return cls(_SavedRun.model_validate(dict(result)), _traits(scenario))
        except ValidationError:
            return cls(_SavedRun(), _traits(scenario))

    def had(self, function: Function, saved_name: str) -> bool:
        """Whether this is the saved function, which has many names: `rule:s`, `lab/rule.py:s`, `__main__:s`."""
        (saved_module, saved), (module, name) = _parts(saved_name), _parts(function.name)
        is_same_module = module == saved_module or "__main__" in (module, saved_module)
        if is_same_module and saved in (name, short_name(function.rule)):
            return True
        provenance = self.run.provenance if self.run else None
        return provenance is not None and provenance.user_digests.get(function.key, "") == function.digest()


def origin_of(scenario: Scenario) -> Origin:
    origin: Origin = (scenario.__pydantic_private__ or {}).get("_origin", Origin())
    return origin


def with_rerun_warnings(result: dict[str, Any], scenario: Scenario) -> dict[str, Any]:
    """A result of `scenario`, or its head, plus the rerun's warnings. Only the user's process knows its origin."""
    provenance = result.get("provenance")
    found = rerun_warnings(scenario, Provenance.model_validate(provenance) if provenance else None)
    return result | {"warnings": list(dict.fromkeys([*result.get("warnings", []), *found]))}


def rerun_warnings(scenario: Scenario, now: Provenance | None) -> list[str]:
    """Why `scenario` may not give the numbers of the result that it came from. An older CPU has no provenance."""
    origin = origin_of(scenario)
    if (saved := origin.run) is None:
        return []
    warnings = list(_of_the_code(saved.provenance, now))
    for key, (name, trait) in _traits(scenario).items():
        saved_name, saved_trait = origin.traits.get(key, (name, trait))
        if saved_trait != trait:
            warnings.append(
                f"the saved run had {saved_name!r} with {key} = {saved_trait}, and this one has {name!r} with {trait}"
            )
    if any(text.endswith(_NOT_REPEATABLE) for text in saved.warnings):
        warnings.append(
            "steps of the saved run were given schedules or powers, which its scenario does not hold: "
            "the numbers differ"
        )
    if saved.rounds_wanted == scenario.rounds and 0 < saved.rounds_done < scenario.rounds:
        warnings.append(
            f"the saved run has only {saved.rounds_done:,} of its {scenario.rounds:,} rounds: "
            f"for the same summary, set rounds = {saved.rounds_done}"
        )
    return warnings


def _of_the_code(saved: Provenance | None, now: Provenance | None) -> Iterator[str]:
    if saved is None and now is not None:
        yield "the saved run has no provenance, so an older cfemu computed it: the numbers may differ"
    if saved is not None and now is None:
        yield "the CPU has an older cfemu than the saved run had: the numbers may differ"
    if saved is None or now is None:
        return
    if saved.cfemu_digest != now.cfemu_digest:
        then, today = (f"{each.cfemu} (code {each.cfemu_digest})" for each in (saved, now))
        yield f"the saved run had cfemu {then}, and this one has {today}: the numbers may differ"
    if saved.numpy != now.numpy:
        yield f"the saved run had NumPy {saved.numpy}, and this one has {now.numpy}: the drops may differ"
    # A function's digest is of its bytecode.
    python = "" if saved.python == now.python else f", unless only Python differs ({saved.python} and {now.python})"
    for key, digest in now.user_digests.items():
        if saved.user_digests.get(key, digest) != digest:
            yield f"{key}: its code, or a value or library that it uses, is not that of the saved run{python}"


def _traits(scenario: Scenario) -> dict[str, tuple[str, str | None]]:
    """The name of each function with its `pilot_kind` or `processing_at`, by the dotted key of that."""
    names = {TRAIT_KEYS[key]: name for key, name in function_names(scenario).items() if key in TRAIT_KEYS}
    return {key: (name, value_of(scenario, key)) for key, name in names.items()}


def _parts(name: str) -> tuple[str, str]:
    """The module of `place:function` without its folders and packages, and the function."""
    place, _, function = name.rpartition(":")
    return re.split(r"[./\\]", place.removesuffix(".py"))[-1], function
