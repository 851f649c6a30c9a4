"""The optional parts of the protocol that a run needs of its hosts."""

from cfemu_cpu.registry import RegisteredHost
from cfemu_shared.protocol import data
from cfemu_shared.protocol.ap import UES_DOWN_FEATURE
from cfemu_shared.scenario.script import Script


def missing_features(host: RegisteredHost, script: Script) -> list[str]:
    """A sentence for each that the host lacks."""
    needs = {data.FEATURE: "with [data]"} if script.scenario.data else {}
    if host.kind == "ap" and script.switches_ues:
        needs[UES_DOWN_FEATURE] = "that switches UEs off"
    return [
        f"the {host.kind.upper()} host {host.id} at {host.url} cannot take part in a run {why}: "
        f'its heartbeat lacks the feature "{feature}"'
        for feature, why in needs.items()
        if feature not in host.features
    ]
