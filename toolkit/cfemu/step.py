"""One played round, as `Emulator.step` returns it."""

from collections.abc import Callable
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from cfemu_cpu.instruments.record import DataSoundings, DownlinkSoundings, Metrics, Soundings
from cfemu_shared.arrays import Complexes, Ints, distinct, split_key
from cfemu_shared.errors import CfemuError, InputError
from cfemu_shared.phy import qam
from cfemu_shared.protocol.table import LinkTable
from cfemu_shared.scenario import Data
from cfemu_shared.scenario.power import Direction
from cfemu_shared.world.air import Air
from cfemu_shared.world.history import Replay
from cfemu_shared.world.truth import bearings, true_channels

if TYPE_CHECKING:
    import pandas as pd


class Step:
    """One played round. `round` is its index, and `metrics` a dict as in a result. Each array that it gives is new."""

    def __init__(
        self, round: int, metrics: Metrics, table: Callable[[str], Any], soundings: Soundings | None, replay: Replay
    ) -> None:
        self.round, self.metrics = round, dict(metrics)
        self._table, self._captured, self._replay = table, soundings, replay
        # No event changes the sizes that are read from these.
        self._network, self._radio = replay.script.scenario.network, replay.script.scenario.radio

    def __repr__(self) -> str:
        return f"<Step of round {self.round}: {self.metrics['links']} links>"

    @cached_property
    def links(self) -> "pd.DataFrame":
        """A row for each link of the CPU's plan."""
        return self._frame("links")

    @cached_property
    def ues(self) -> "pd.DataFrame":
        """A row for each UE."""
        return self._frame("ues")

    @cached_property
    def aps(self) -> "pd.DataFrame":
        """A row for each AP: whether it is cut off, and with data what became of its packets, and why."""
        return self._frame("aps")

    @cached_property
    def fronthaul_links(self) -> "pd.DataFrame":
        """A row for each direction of each fronthaul link, with its load and its queue."""
        return self._frame("fronthaul_links")

    def true_cir(self, ue: int, ap: int) -> Complexes:
        """h(g) from delay 0, also of a link that is not served. Shape (antennas, taps), as `estimated_cir`."""
        link = self._link(ue, ap)
        taps = self._true_taps(link)
        return taps[:, : self._length(link, taps)].copy()

    def estimated_cir(self, ue: int, ap: int) -> Complexes:
        """ĥ(g) from delay 0, averaged over the pilot's symbols, and 0 after its window. Shape (antennas, taps)."""
        link, listening = self._link(ue, ap), self._soundings.listening
        if not listening.has(link).all():
            raise InputError(f"AP {ap} has no estimate of UE {ue} in round {self.round}: it did not listen for it")
        taps = self._row(self._soundings.estimated_cirs, listening, link)
        return taps[:, : self._length(link, self._true_taps(link))].copy()

    def received(self, ap: int, slot: int | None = None) -> Complexes:
        """y in the time domain, prefixes included. Shape (antennas, samples).

        `slot` is needed only if the AP listens in several, as with a pool of pilots.
        """
        listener, slots = split_key(self._soundings.listening.observations)
        own = listener == _index("ap", ap, self._network.aps)
        rows = np.flatnonzero(own if slot is None else own & (slots == slot))
        if len(rows) != 1:
            choice = f"give slot as one of {slots[own].tolist()}" if own.any() else "it is down, or serves nobody"
            raise InputError(f"AP {ap} has no single reception in round {self.round}: {choice}")
        samples = np.frombuffer(self._soundings.iq, "<c8").reshape(len(listener), self._radio.antennas, -1)
        return np.array(samples[rows[0]])

    def sent_symbols(self, ue: int, direction: Direction | None = None) -> Complexes:
        """s, the QAM symbols that the UE sent, or that were meant for it, with a mean power of 1. Shape (symbols, N).

        `direction` is "uplink" or "downlink". If not given, it is the uplink, unless the data only go down.
        """
        settings, direction = self._data_settings, self._direction(direction)
        ues = self._data.senders[[self._sender(ue)]] if direction == "uplink" else self._listeners[[self._listener(ue)]]
        seed, count = self._replay.script.scenario.seed, settings.symbols * self._radio.subcarriers
        labels = qam.user_labels(seed, self.round, ues, count, settings.modulation, direction)
        return qam.constellation(settings.modulation).take(labels).reshape(settings.symbols, -1)

    def soft_symbols(self, ue: int, equalised: bool = False, direction: Direction | None = None) -> Complexes:
        """z, the estimate of `sent_symbols`: the CPU's, which is 0 where no packet came, or the UE's. (symbols, N).

        The SINR is that of z. `equalised` divides it by the gain, as for the BER. At a UE, the noise has the power 1.
        """
        is_uplink, symbols = self._direction(direction) == "uplink", self._data_settings.symbols
        row, kept = (self._sender(ue), self._data) if is_uplink else (self._listener(ue), self._downlink)
        soft = np.frombuffer(kept.soft, "<c8").reshape(-1, symbols, self._radio.subcarriers)
        gain = np.frombuffer(kept.gain, "<f4").reshape(len(soft), symbols, -1)[row]
        own = soft[row].astype(np.complex128)
        return np.asarray(np.divide(own, gain, out=np.zeros_like(own), where=gain > 0) if equalised else own)

    def transmitted_data(self, ap: int) -> Complexes:
        """x of the downlink in the time domain, prefixes included, before any phase error. Shape (antennas, samples).

        |x|² is in mW. An AP that is silent has zeros.
        """
        kept, settings, radio = self._downlink, self._replay.script.settings(self.round), self._radio
        shape = radio.antennas, self._data_settings.symbols * (radio.subcarriers + radio.cyclic_prefix)
        is_own = kept.transmitters == _index("ap", ap, self._network.aps)
        samples = np.frombuffer(kept.iq, "<c8").reshape(-1, *shape)[is_own].sum(axis=0, dtype=np.complex128)
        if np.isnan(samples).any():
            raise CfemuError(f"the host of AP {ap} gives no samples of the downlink: it ignores `iq` in /downlink")
        return np.asarray(samples * 10 ** (settings.ap_power_dbm / 20))

    def received_data(self, ap: int) -> Complexes:
        """y of the data in the time domain, prefixes included, before any quantiser. Shape (antennas, samples)."""
        iq, listeners = self._data.iq, distinct(self._soundings.listening.ap).tolist()
        if (ap := _index("ap", ap, self._network.aps)) not in listeners:
            raise InputError(f"AP {ap} did not listen to the data of round {self.round}: it is down, or serves nobody")
        samples = np.frombuffer(iq, "<c8").reshape(len(listeners), self._radio.antennas, -1)[listeners.index(ap)]
        if np.isnan(samples).any():
            raise CfemuError(f"the host of AP {ap} gives no samples of the data: it ignores `iq` in /data")
        return np.array(samples)

    @property
    def _data_settings(self) -> Data:
        if (settings := self._replay.script.settings(self.round).data) is None:
            raise InputError(f"round {self.round} carried no data: the scenario needs a [data] section")
        return settings

    @property
    def _data(self) -> DataSoundings:
        if self._direction("uplink") and self._soundings.data:
            return self._soundings.data
        raise CfemuError("the CPU gives no arrays of the data: it is of an earlier release")

    @property
    def _downlink(self) -> DownlinkSoundings:
        self._direction("downlink")
        assert self._soundings.downlink is not None
        return self._soundings.downlink

    def _direction(self, direction: Direction | None) -> Direction:
        """The checked direction, which must have data, or else the default one."""
        settings = self._data_settings
        if direction is None:
            return "uplink" if settings.has_uplink else "downlink"
        if direction not in ("uplink", "downlink"):
            raise InputError(f'direction: must be "uplink" or "downlink", not {direction!r}')
        if not settings.share_of(direction):
            raise InputError(f'round {self.round} carried no data in the {direction}: set data.direction to "both"')
        return direction

    @property
    def _listeners(self) -> Ints:
        return self._downlink.listeners

    def _listener(self, ue: int) -> int:
        """The UE's place among those that listened to the downlink."""
        listeners = self._listeners.tolist()
        if (ue := _index("ue", ue, self._network.ues)) not in listeners:
            raise InputError(f"UE {ue} did not listen in round {self.round}: it is down, or holds no grant")
        return int(listeners.index(ue))

    def _sender(self, ue: int) -> int:
        """The UE's place among those that sent data."""
        senders = self._data.senders.tolist()
        if (ue := _index("ue", ue, self._network.ues)) not in senders:
            raise InputError(f"UE {ue} sent no data in round {self.round}: it is down, holds no grant, or has no power")
        return int(senders.index(ue))

    @property
    def _soundings(self) -> Soundings:
        if self._captured is None:
            raise CfemuError(f"the channels of round {self.round} were lost: the CPU restarted before it answered")
        return self._captured

    def _frame(self, name: str) -> "pd.DataFrame":
        from cfemu.output.frames import rows_frame

        return rows_frame(name, self._table(name))

    def _link(self, ue: int, ap: int) -> LinkTable:
        ue, ap = _index("ue", ue, self._network.ues), _index("ap", ap, self._network.aps)
        return LinkTable(ap=np.array([ap]), ue=np.array([ue]))

    def _true_taps(self, link: LinkTable) -> Complexes:
        """The link's true taps, from the AP's host. No host draws a channel that nobody hears, so that is done here."""
        soundings = self._soundings
        if soundings.channels.has(link).all():
            return self._row(soundings.true_cirs, soundings.channels, link)
        drop = self._replay.drop(self.round)
        air = Air.of(drop, self.round, bearings(drop, link))
        channel = true_channels(drop, link.ue, link.ap, granted=np.array([False]))
        taps = air.from_delay_zero(air.impulse_responses(channel), soundings.cir_taps)[0]
        share = soundings.energy_shares[link.ue[0]] if soundings.energy_shares else 1
        return np.asarray(np.sqrt(share) * taps)

    def _row(self, data: bytes, links: LinkTable, link: LinkTable) -> Complexes:
        (row,) = links.rows_of(link)
        taps: Complexes = np.frombuffer(data, "<c16").reshape(len(links), self._radio.antennas, -1)[row]
        if np.isnan(taps).any():
            raise CfemuError(f"the host of AP {link.ap[0]} gives no impulse responses: it ignores `cir_taps`")
        return taps

    def _length(self, link: LinkTable, true_taps: Complexes) -> int:
        """The number of taps that covers both the channel and the window."""
        listening = self._soundings.listening
        (window,) = listening.look_up(link, listening.taps, missing=1)
        filled = np.flatnonzero(true_taps.any(axis=0))
        return int(max(window, filled.max(initial=0) + 1))


def _index(name: str, value: Any, count: int) -> int:
    """The checked index of a UE or an AP. It may be a float, as a row of a data frame makes it."""
    if not (isinstance(value, Real) and 0 <= float(value) < count and float(value).is_integer()):
        raise InputError(f"{name}: must be an index from 0 to {count - 1}, not {value!r}")
    return int(float(value))
