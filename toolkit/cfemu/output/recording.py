"""The received samples as a SigMF recording."""

from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path
from typing import Any

from sigmf import SigMFFile

from cfemu_shared.arrays import Arrays
from cfemu_shared.scenario import Scenario
from cfemu_shared.scenario.script import Script

# SigMF allows no higher frequency or sample rate. Both fields are optional.
_HIGHEST_HZ = 1e12


def write_recording(path_without_suffix: Path, scenario: Scenario, rounds: Iterable[tuple[int, Arrays]]) -> None:
    """Writes a SigMF capture for each round, AP and training slot, with a channel for each antenna.

    If no AP listened, there is no recording: SigMF's readers refuse an empty one.
    """
    radio, names = scenario.radio, scenario.network.ap_names
    script = Script(scenario)
    data = path_without_suffix.with_suffix(".sigmf-data")
    captures: list[dict[str, Any]] = []
    annotations = []
    with data.open("wb") as file:
        for round_index, arrays in rounds:
            carrier_hz = script.settings(round_index).radio.carrier_hz
            # SigMF interleaves the channels, sample by sample.
            file.write(arrays["samples"].swapaxes(1, 2).astype("<c8").tobytes())
            for ap, slot in zip(arrays["ap"].tolist(), arrays["slot"].tolist(), strict=True):
                start = {"core:sample_start": len(captures) * radio.pilot_samples}
                origin = {"cfemu:round": round_index, "cfemu:ap": ap, "cfemu:slot": slot}
                label = f"round {round_index}, AP {names[ap] if names else ap}, slot {slot}"
                captures.append(start | _hertz("core:frequency", carrier_hz) | origin)
                annotations.append(start | {"core:sample_count": radio.pilot_samples, "core:label": label})
    if not captures:
        data.unlink()
        return
    header = _hertz("core:sample_rate", radio.subcarriers * radio.subcarrier_spacing_hz) | {
        "core:datatype": "cf32_le",
        "core:num_channels": radio.antennas,
        "core:recorder": f"cfemu {version('cfemu')}",
        "core:description": "Emulated uplink training symbols as the APs receive them, cyclic prefixes included.",
        "core:extensions": [{"name": "cfemu", "version": "1.0.0", "optional": True}],
        "cfemu:subcarriers": radio.subcarriers,
        "cfemu:cyclic_prefix": radio.cyclic_prefix,
        "cfemu:symbols": radio.symbols,
    }
    recording = SigMFFile({"global": header, "captures": captures, "annotations": annotations}, data_file=data)
    path_without_suffix.with_suffix(".sigmf-meta").write_text(recording.dumps() + "\n", encoding="utf-8")


def _hertz(key: str, value_hz: float) -> dict[str, Any]:
    return {key: value_hz} if value_hz <= _HIGHEST_HZ else {}
