"""What an AP host refuses in an opening or a training message, which may come from someone else's CPU."""

import numpy as np

from cfemu_ap.data_plane import require_timeline
from cfemu_shared.errors import InputError
from cfemu_shared.protocol.ap import ApOpening, Training
from cfemu_shared.protocol.data import DataPhase
from cfemu_shared.protocol.links import Allocation, PathTable
from cfemu_shared.scenario.blocks import BLOCK_KEYS, BUILT_IN, entry_point_group
from cfemu_shared.scenario.names import installed_entries, installed_names, is_edited
from cfemu_shared.world.channels.pulse import last_tap


def require_opening(opening: ApOpening) -> None:
    radio, waveform = opening.radio, opening.waveform
    for key in ("subcarriers", "cyclic_prefix", "symbols"):
        if getattr(radio, key) != getattr(waveform, key):
            raise InputError(f"waveform.{key}: must equal radio.{key}")
    ues = opening.ues
    for key in ("timing_error_samples", "carrier_offset_hz"):
        if isinstance(values := getattr(radio, key), list) and len(values) != ues:
            raise InputError(f"radio.{key}: needs one entry for each of {ues} UEs")
    if paths := opening.paths:
        if {paths.real.shape[1], paths.imag.shape[1]} != {radio.antennas}:
            raise InputError(f"paths: each row of real and imag needs an entry for each of {radio.antennas} antennas")
        if last_tap(paths.delay_samples) >= opening.longest_channel:
            raise InputError("paths.delay_samples: each pulse must end within longest_channel")


def require_training(training: Training, links: Allocation, paths: PathTable | None, opening: ApOpening) -> None:
    channels = training.channels.sorted()
    if np.any((channels.gain > 0) & (channels.gain < 1e-200)):
        raise InputError("channels.gain: must be 0 or at least 1e-200, or else the MSE overflows")
    if not channels.look_up(links, channels.gain, missing=0).all():
        raise InputError("channels: every allocated link needs a channel with a gain above 0")
    for name, bearings in (("bearings", training.bearings), ("direct_paths", training.direct_paths)):
        if bearings is not None and not bearings.sorted().has(channels).all():
            raise InputError(f"{name}: needs a row for every channel")
    if paths is not None and not paths.has(channels).all():
        raise InputError("channels: each needs a row in the paths of the opening")
    if training.cir_taps > opening.waveform.subcarriers:
        raise InputError("cir_taps: must be at most waveform.subcarriers")
    if training.timeline:
        require_timeline(training.timeline, links, channels, opening)


def require_blocks(phase: DataPhase) -> None:
    """Refuses a block that this host lacks, or has only the old code of. It imports nothing."""
    for field in ("processing", "estimator", "quantiser"):
        name, kind = getattr(phase.format, field), BLOCK_KEYS[key := f"data.{field}"]
        if name in BUILT_IN[kind]:
            continue
        if name not in installed_names(group := entry_point_group(kind)):
            raise InputError.of_key(f"format.{field}", f"the {kind} {name[:60]!r} is not installed here")
        if phase.round == 0 and (entry := installed_entries(group).get(name)) and is_edited(entry):
            raise InputError.of_key(key, f"{name!r} has changed on disk since this host loaded it: restart the host")
