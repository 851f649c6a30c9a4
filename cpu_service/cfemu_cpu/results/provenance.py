"""What a result depends on besides its scenario: the code, and what that made of the keys that were not set."""

import platform
from collections.abc import Iterator, Mapping
from functools import cache
from importlib.metadata import version
from typing import Self

import numpy as np
from pydantic import BaseModel, Field

from cfemu_cpu.node.source import our_source
from cfemu_shared.scenario import Scenario
from cfemu_shared.world.path_loss import reference_loss_db

Default = int | float | str


class Provenance(BaseModel):
    """The code that played a run: that of the CPU, or of the user's own process."""

    cfemu: str
    python: str
    numpy: str
    cfemu_digest: str = Field(description="The digest of cfemu's source, however it is installed.")
    user_digests: dict[str, str] = Field(description="The digests of the user's code, by the key that names it.")
    defaults: dict[str, Default] = Field(description="What the keys that are null stood for, before any event.")

    @classmethod
    def of(cls, scenario: Scenario, user_digests: Mapping[str, str | None] | None = None) -> Self:
        digests = {key: digest for key, digest in (user_digests or {}).items() if digest}
        return cls(**own_code(), user_digests=digests, defaults=dict(_resolved_defaults(scenario)))


@cache
def own_code() -> dict[str, str]:
    """The fields that say what this process runs."""
    versions = {"cfemu": version("cfemu"), "python": platform.python_version(), "numpy": np.__version__}
    return versions | {"cfemu_digest": our_source().digest}


def _resolved_defaults(scenario: Scenario) -> Iterator[tuple[str, Default]]:
    for key, value in _values_in_force(scenario):
        section, _, name = key.partition(".")
        if getattr(getattr(scenario, section), name) is None:
            yield key, value


def _values_in_force(scenario: Scenario) -> Iterator[tuple[str, Default]]:
    """The effective value of each key whose default follows from others, if the scenario uses that key."""
    network, radio, data = scenario.network, scenario.radio, scenario.data
    if not network.powers_key and radio.path_loss == "log-distance":
        yield "radio.reference_loss_db", reference_loss_db(radio)
    if radio.profile == "uniform" and not network.taps and not network.paths:
        yield "radio.tap_spread", radio.cyclic_prefix
    if radio.powers == "absolute":
        yield "radio.noise_dbm", radio.noise_power_dbm
    for name, transport in (("control", scenario.control), ("fronthaul", scenario.fronthaul)):
        # Over several links, each AP and each round has a timeout of its own.
        if transport.retries and (name == "control" or scenario.fronthaul.layout in ("star", "shared")):
            yield f"{name}.timeout_ms", transport.longest_round_trip_ms
    if scenario.spectral_efficiency:
        yield "spectral_efficiency.estimator", scenario.rates_estimator
    if scenario.has_downlink and scenario.power.downlink == "fractional":
        yield "power.downlink_exponent", scenario.power.exponent_of_downlink(scenario.precodes_centrally)
    if data:
        yield "data.processing", data.combiner
        if data.has_uplink and not data.is_central:
            yield "data.lsfd", data.weighting
        yield "data.coherence_symbols", scenario.block_symbols
        if data.has_downlink:
            yield "data.ap_power_dbm", scenario.ap_power_dbm
            yield "data.precoder_age_ms", data.age_ms
            yield "data.precoder_draws", scenario.precoder_draws
