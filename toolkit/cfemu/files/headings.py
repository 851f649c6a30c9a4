"""The words that head columns."""

import re

from cfemu.files.cells import Cell, as_name
from cfemu_shared.files.keys import PATH_LOSS, RICIAN_K, RX_POWER, TAPS, Node, Role

HEADER_WITHIN_ROWS = 20


def _identifiers(*nouns: str) -> tuple[str, ...]:
    return tuple(noun + ending for noun in nouns for ending in ("", "id", "name", "index", "idx"))


# Headings in lower case without punctuation, the best first.
NODE_HEADINGS: dict[Node, tuple[str, ...]] = {
    "ue": _identifiers("ue", "user", "device", "terminal", "vehicle"),
    "ap": _identifiers("ap", "accesspoint", "site", "bs", "basestation", "sensor"),
}
# These may head the nodes of a log of links, or something else. They only make a message's advice.
NODE_HINTS: dict[Node, tuple[str, ...]] = {
    "ue": (
        *NODE_HEADINGS["ue"],
        *_identifiers("imsi", "rnti", "sta", "client", "mobile", "phone", "tag", "tx", "src", "from"),
    ),
    "ap": (
        *NODE_HEADINGS["ap"],
        *_identifiers("cell", "pci", "enb", "gnb", "ru", "trp", "bssid", "gateway", "anchor", "rx", "dst", "to"),
    ),
}
VALUE_HEADINGS = {
    RX_POWER: ("rxpowerdbm", "rxpower", "powerdbm", "power", "rssidbm", "rssi", "rsrpdbm", "rsrp", "dbm"),
    PATH_LOSS: ("pathlossdb", "pathloss", "lossdb", "loss"),
    TAPS: ("taps",),
    # A bare k is as often the index of a UE.
    RICIAN_K: ("riciankdb", "kfactordb", "kdb", "riciank", "kfactor"),
}
NAME_HEADINGS = ("name", "id", "label", "node", "nodeid")
COORDINATE_WORDS: dict[Role, tuple[str, ...]] = {
    "x": ("x", "posx", "xpos", "easting", "east"),
    "y": ("y", "posy", "ypos", "northing", "north"),
    "z": ("z", "posz", "zpos", "height", "antennaheight"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon", "lng", "long"),
}
# Above the names of a wide matrix.
CORNERS = (
    *NODE_HEADINGS["ue"],
    *NODE_HEADINGS["ap"],
    *NAME_HEADINGS,
    *("ueap", "apue", "txrx", "index", "point", "position", "location"),
)


def heading(cell: Cell) -> str:
    """A heading in lower case without punctuation, the same for `Site ID`, `site_id` and `siteId`."""
    return re.sub(r"[\W_]", "", as_name(cell).lower())
