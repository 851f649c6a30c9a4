"""The two directions of the data, so that one piece of code can show either: their names, and their words."""

from dataclasses import dataclass

from cfemu_cpu.instruments.record import PREFIXES
from cfemu_shared.scenario import Data
from cfemu_shared.scenario.power import Direction


@dataclass(frozen=True)
class Way:
    """One direction of the data. Texts name it if it `is_named`, which an uplink that is alone is not."""

    direction: Direction
    is_named: bool = True

    @property
    def is_down(self) -> bool:
        return self.direction == "downlink"

    @property
    def fates(self) -> tuple[str, ...]:
        """Each packet has one of these. Only an AP can find a packet too early."""
        return ("on_time", "late", "early", "lost") if self.is_down else ("on_time", "late", "lost")

    @property
    def no_packets(self) -> str:
        return "The CPU has no packet to send" if self.is_down else "No AP has a packet to send"

    def name(self, uplink_name: str) -> str:
        """This direction's name for a metric, column, field or file of the uplink.

        >>> [DOWNLINK.name(name) for name in ("ber", "data_mean_bps", "fronthaul_load_max")]
        ['downlink_ber', 'downlink_mean_bps', 'downlink_load_max']
        """
        if not self.is_down:
            return uplink_name
        return PREFIXES["downlink"] + uplink_name.removeprefix("data_").removeprefix("fronthaul_")

    def said(self, noun: str) -> str:
        """The noun with the direction in front, such as "downlink throughput"."""
        return f"{self.direction} {noun}" if self.is_named else noun

    def titled(self, noun: str) -> str:
        """`said`, as the start of a label."""
        words = self.said(noun)
        return words[0].upper() + words[1:]

    def window_ms(self, data: Data) -> float:
        """The longest that a packet may take."""
        return data.downlink_window_ms if self.is_down else data.window_ms


UPLINK, DOWNLINK = Way("uplink"), Way("downlink")


def ways_of(data: Data | None) -> list[Way]:
    """The directions that have data, the uplink first. No event can change them."""
    if data is None:
        return []
    return [Way(way.direction, data.has_downlink) for way in (UPLINK, DOWNLINK) if data.share_of(way.direction)]


def in_both_ways(*uplink_names: str) -> tuple[str, ...]:
    """Each name, followed by its twin in the downlink."""
    return tuple(way.name(name) for name in uplink_names for way in (UPLINK, DOWNLINK))
