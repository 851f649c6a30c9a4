"""What `set` events cost. Each makes a checked copy of the sections that it changes, and a run keeps them all."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from cfemu_shared import limits
from cfemu_shared.errors import InputError
from cfemu_shared.scenario.fronthaul import LINKS_KEY, Link
from cfemu_shared.scenario.network import Network
from cfemu_shared.scenario.section import Section


class Copies(NamedTuple):
    """The `total` of values that events have copied so far, and what the next one would copy.

    `list_sizes` has the entries of each list by section and key, and `path_losses` those of the matrix of path losses.
    """

    total: int
    list_sizes: dict[str, dict[str, int]]
    path_losses: int

    @classmethod
    def before_any_event(cls, sections: Mapping[str, Any]) -> Self:
        network: Network = sections["network"]
        list_sizes = {
            name: {key: size for key, value in sections[name] or () if (size := _size(value))}
            for name in ("radio", "scheduler", "control", "fronthaul", "data")
        }
        # Always just two numbers, which must not push a scenario of an earlier release past the limit.
        del list_sizes["radio"]["breakpoints_m"]
        list_sizes["options"] = {"": _size(sections["options"])}
        return cls(0, list_sizes, 0 if network.rx_power_for_tx_dbm is None else network.ues * network.aps)

    def after(self, values: Mapping[str, Any]) -> Self:
        """The count after one more event that sets these `values`. Raises `InputError` past the limit."""
        touched: dict[str, dict[str, int]] = {}
        for dotted_key, value in values.items():
            name, _, key = dotted_key.partition(".")
            if name not in touched:
                touched[name] = dict(self.list_sizes.get(name, {}))
            touched[name].pop(key, None)
            # A key of one link may add that link to the list.
            if size := _size(value) + len(Link.model_fields) * dotted_key.startswith(f"{LINKS_KEY}."):
                touched[name][key] = size
        total = self.total + sum(sum(sizes.values()) for sizes in touched.values())
        total += self.path_losses if "radio.tx_power_dbm" in values else 0
        if total > limits.EVENT_VALUES:
            raise InputError.of_key(
                "events",
                "each `set` copies the lists of its sections, and radio.tx_power_dbm the matrix of path losses, "
                f"which takes more than {limits.EVENT_VALUES:,} values in all: set these keys less often",
            )
        changed = {name: sizes for name, sizes in touched.items() if sizes != self.list_sizes.get(name, {})}
        return self._replace(total=total, list_sizes=self.list_sizes | changed if changed else self.list_sizes)


def _size(value: Any) -> int:
    """The entries of a list or a table, at any depth."""
    if isinstance(value, Section):
        return len(value.__dict__)
    inner = list(value.values()) if isinstance(value, dict) else value
    return sum(max(_size(each), 1) for each in inner) if isinstance(inner, list) else 0
