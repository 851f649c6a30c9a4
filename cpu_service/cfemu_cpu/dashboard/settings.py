"""A scenario's single values by dotted key, for the form, the controls and the table of differences."""

from cfemu_shared.scenario import Scenario

Settings = dict[str, float | int | str | bool | None]

_BULKY = {
    "network": {"ap_positions", "ue_positions", "rx_power_dbm", "taps", "paths", "ap_names", "ue_names"},
    "radio": {"timing_error_samples", "carrier_offset_hz"},
    "scheduler": {"options"},
    "control": {"per_ap"},
    "fronthaul": {"per_ap", "links"},
    "mobility": {"trace"},
}
_MOST_LINKS = 200


def single_values(scenario: Scenario) -> Settings:
    """The scenario's scalar values by dotted key, without the keys that are not set."""
    settings: Settings = {}
    for name, value in scenario.model_dump(exclude={"events": True, **_BULKY}, exclude_none=True).items():
        settings |= {f"{name}.{key}": v for key, v in value.items()} if isinstance(value, dict) else {name: value}
    settings |= {f"scheduler.options.{key}": value for key, value in scenario.scheduler.options.items()}
    fronthaul = scenario.fronthaul
    links = {"trunk": fronthaul.trunk or ()} | {f"links.{link.node}": link for link in fronthaul.links[:_MOST_LINKS]}
    for name, link in links.items():
        settings |= {f"fronthaul.{name}.{key}": value for key, value in link if value is not None and key != "node"}
    if fronthaul.links:
        settings["fronthaul.links"] = f"{len(fronthaul.links):,} listed"
    if scenario.data and isinstance(scenario.data.bits, list):
        # As the form's field takes it.
        settings["data.bits"] = str(scenario.data.bits)
    return {key: value for key, value in settings.items() if not isinstance(value, list | dict)}
