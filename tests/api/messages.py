"""A valid round of two APs and four UEs, as plain JSON for tests to spoil."""

import struct
from typing import Any

from cfemu.testing.check.downlink import in_base64

Json = dict[str, Any]

LINKS = {"ap": [0, 0, 1], "ue": [0, 1, 2], "offset": [0, 4, 0], "slot": [0, 0, 1], "seq": [0, 0, 0]}
BEARINGS = LINKS | {"azimuth_rad": [0.0] * 3, "elevation_rad": [0.0] * 3}
STEP = {"epoch": 0, "round": 0}
SIZES = {"subcarriers": 16, "cyclic_prefix": 4, "symbols": 1}

UE_OPENING: Json = {
    "epoch": 0,
    "nodes": {"first": 0, "count": 4},
    "waveform": SIZES | {"pilot": "shift", "boost": False},
    "keep_grants": True,
}
AP_OPENING: Json = UE_OPENING | {
    "nodes": {"first": 0, "count": 2},
    "seed": 1,
    "radio": SIZES,
    "control": {"signalling": "delta", "retries": 1},
    "timing": {},
    "layout": {"ap_bits": 1, "ue_bits": 2, "offset_bits": 4, "slot_bits": 0, "taps_bits": 4},
    "longest_channel": 3,
    "peers": [{"url": "http://ue", "nodes": UE_OPENING["nodes"]}],
}
STEPS: dict[str, Json] = {
    "signals": STEP | {"aps": AP_OPENING["nodes"], "messages": LINKS},
    "pilots": STEP | {"slots": [0, 1]},
    "allocations": STEP
    | {"arrivals": {"ap": [0, 1], "seq": [0, 0], "time_ns": [0, 0]}, "links": LINKS | {"taps": [3] * 3}, "muted": []},
    "training": STEP | {"channels": LINKS | {"taps": [3] * 3, "gain": [1.0] * 3}, "down": []},
}

DATA_OPENING: Json = AP_OPENING | {"radio": SIZES | {"powers": "absolute", "antennas": 2}}
TIMELINE: Json = {"training_symbols": 2, "doppler_hz": [100.0] * 4, "observations": {"ap": [0], "slot": [1]}}
FORMAT: Json = {
    "symbols": 2,
    "modulation": "qpsk",
    "split": "local",
    "processing": "l-mmse",
    "quantiser": "none",
    "bits": 9,
    "bfp_rounding": "nearest",
    "bits_per_tap": 0,
}
WINDOWS: Json = LINKS | {"taps": [3] * 3, "channel_taps": [3] * 3, "energy": [1.0] * 3}
DATA_TRAINING: Json = STEPS["training"] | {"timeline": TIMELINE}
DATA: dict[str, Json] = {
    "ue": STEP | {"seed": 1, "symbols": 2, "modulation": "qpsk"},
    "ap": STEP | {"format": FORMAT, "channels": DATA_TRAINING["channels"], "windows": WINDOWS, "senders": [0, 1, 2]},
}

POWERS: Json = LINKS | {"uplink": [0.5, 0.25, 1.0], "tells": [1] * 3, "downlink": [-1.0] * 3, "bits": [6] * 3}
COMMANDS: Json = LINKS | {"share": POWERS["uplink"]}
STEPS["powers"] = STEP | {"commands": COMMANDS}

SCALES: Json = LINKS | {"norm": [1.0] * 3, "own_weight": [0.5] * 3, "share": [0.5] * 3}
# AP 1 lacks its first packet.
_PACKETS: Json = STEP | {
    "age_ms": 1.0,
    "arrived": {"ap": [0, 0, 1], "symbol": [0, 1, 1]},
    "transmitters": {"ap": [0, 1], "gain": [1.0] * 2, "phase_rad": [0.1] * 2},
}
# For the UE host, and for the AP host by split.
DOWNLINK: dict[str, Json] = {
    "ue": STEP | {"symbols": 2, "ue": [0, 1, 2, 3], "samples": in_base64(struct.pack("<320f", *range(320)))},
    "7.2": _PACKETS | {"packets": in_base64(struct.pack("<192f", *[0.5] * 192))},
    "local": _PACKETS | {"packets": in_base64(bytes([0, 1, 2, 3] * 20)), "receivers": LINKS, "scales": SCALES},
}


def announcement(split: str, direction: str = "downlink") -> Json:
    """The `/data` that comes before a `/downlink`."""
    return DATA["ap"] | {"format": FORMAT | {"split": split, "direction": direction}}


def frame(*words: int, samples: int, value: float = 0) -> bytes:
    """An IQ frame with these words before its samples."""
    return struct.pack(f"<{len(words)}I{2 * samples}f", *words, *[value] * (2 * samples))
