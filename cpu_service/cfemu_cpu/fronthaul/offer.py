"""What one direction of the fronthaul is handed in a coherence block, and those packets for many blocks in a row."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cfemu_cpu.fronthaul.background import FRAME_BITS, require_few_frames
from cfemu_cpu.fronthaul.exchange import Signalled
from cfemu_cpu.fronthaul.network import Network
from cfemu_cpu.fronthaul.packets import Direction, Packets
from cfemu_cpu.fronthaul.queues import NEVER_NS, HopFate
from cfemu_cpu.fronthaul.tree import NONE
from cfemu_shared import limits, streams
from cfemu_shared.arrays import Floats, Ints, distinct, is_in
from cfemu_shared.errors import InputError

# Control attempts are numbered from 0. The other packets are numbered far above, also those of earlier blocks.
_FIRST_PIECE_NUMBER, _FIRST_DATA_NUMBER = 2**48, 2**49
# Two blocks before the watched one, and one after it.
_LEAST_BLOCKS = 4


class Pieces(NamedTuple):
    """The pieces in which APs send their pilots or taps, by AP and time. `due_ns` counts from the block's start."""

    ap: Ints
    due_ns: Ints
    bits: Ints

    @classmethod
    def none(cls) -> "Pieces":
        return cls(*np.empty((3, 0), dtype=np.int64))


@dataclass(frozen=True)
class Offer:
    """A block begins at `start_ns` with its training. Then each of `aps` has a packet at the end of each data symbol.

    The round computes the samples of S symbols, whose packets have `bits` (APs, S). The block ends with
    `idle_symbols`, in which the air serves the other direction. On the way down, these include the training.
    A packet is on time if it takes at most `window_ns`, and arrives no more than `early_ns` before that has passed.
    """

    aps: Ints
    bits: Ints
    pieces: Pieces
    start_ns: int
    training_symbols: int
    data_symbols: int
    symbol_ns: float
    window_ns: int
    discards: bool
    direction: Direction = "up"
    idle_symbols: int = 0
    early_ns: int = NEVER_NS

    @property
    def pause_symbols(self) -> int:
        """The symbols of a block that have no data packet."""
        return self.training_symbols + self.idle_symbols

    @property
    def block_ns(self) -> float:
        return (self.pause_symbols + self.data_symbols) * self.symbol_ns

    @property
    def due_ns(self) -> Ints:
        """When the packets of the computed symbols are handed over. Shape (S,)."""
        return self.start_ns + self.after_ns(self.training_symbols + 1 + np.arange(self.bits.shape[1]))

    @property
    def mean_bps(self) -> Floats:
        """The rate of each AP's data, as a mean over the block. Shape (APs,)."""
        return np.asarray(self.bits.mean(axis=1) * self.data_symbols * 1e9 / self.block_ns)

    def after_ns(self, symbols: Ints) -> Ints:
        return np.asarray(np.rint(symbols * self.symbol_ns), dtype=np.int64)


def played_symbols(network: Network, offer: Offer) -> int:
    """The data symbols of a block that are played: all, unless the limits allow fewer. They may raise `InputError`."""
    hops = int(network.tree.hops[offer.aps].sum())
    symbols = min(offer.data_symbols, max(limits.BLOCK_PACKETS // max(len(offer.aps), 1), 1))
    if network.links.only_delay and np.all(offer.bits == offer.bits[:, :1]):
        return 1
    block_hops = hops * symbols + int(network.tree.hops[offer.pieces.ap].sum())
    if block_hops > limits.BLOCK_HOPS and len(network.tree.route) > 2:
        raise InputError(
            f"fronthaul: the packets of a block would cross {block_hops:,} links, and the limit is "
            f"{limits.BLOCK_HOPS:,}: shorten the chains, or lower data.coherence_symbols"
        )
    require_few_frames(_LEAST_BLOCKS * _frames_each(network, offer, symbols))
    return symbols


def _frames_each(network: Network, offer: Offer, symbols: int) -> float:
    """The mean number of background frames on all links, in a block with so many data `symbols`."""
    links, period_ns = network.links, (offer.pause_symbols + symbols) * offer.symbol_ns
    return float(links.background_mbps[links.background_load > 0].sum() * period_ns / 1e3 / FRAME_BITS)


class Controls(NamedTuple):
    """The attempts at reports or allocations that meet a block's data. Each is lost on the link `lost_at`, or NONE."""

    ap: Ints
    seq: Ints
    attempt: Ints
    bits: Ints
    due_ns: Ints
    lost_at: Ints


class Blocks:
    """The packets of blocks back to back. All have the round's training and data, and draws of their own.

    Block 0 is the round's own, and alone has control messages.
    The `watched` blocks begin with it: one, or as many as the computed symbols fill. Each has so many data `symbols`.
    Data `bits` have the shape (APs, watched · symbols).
    """

    def __init__(self, network: Network, offer: Offer, signalled: Signalled) -> None:
        self._network, self.offer = network, offer
        self.symbols = symbols = played_symbols(network, offer)
        self.period_ns = (offer.pause_symbols + symbols) * offer.symbol_ns
        self._controls = _controls(offer, signalled, network.round)
        # With the local split, training sends nothing.
        self._pieces = Pieces(*(column[offer.pieces.bits > 0] for column in offer.pieces))

        links, hops, (aps, computed) = network.links, network.tree.hops, offer.bits.shape
        frames = _frames_each(network, offer, symbols)
        self.hops_each = max(int(hops[offer.aps].sum() * symbols + hops[offer.pieces.ap].sum() + frames), 1)
        needed = math.ceil(computed / symbols) if symbols == offer.data_symbols else 1
        self.watched = min(needed, max(limits.BLOCK_PACKETS // self.hops_each, 1))

        draws = streams.generator(
            network.seed, "data/order" if offer.direction == "up" else "data/order-down", network.round
        )
        # The computed symbols stand at these places, evenly apart from a random start.
        places = self.watched * symbols
        self.places: Ints = ((np.arange(computed) + draws.random()) * places / computed).astype(np.int64)
        # The places that lead up to one have the sizes of the symbols before it, so that sizes vary as they really do.
        ahead = np.minimum(self.places.searchsorted(np.arange(places)), computed - 1)
        self.bits: Ints = offer.bits[:, (ahead - self.places[ahead] + np.arange(places)) % computed]
        self.empty_ns = network.empty_time_ns(offer.aps, self.bits)
        # Packets of one instant meet in a random order, so that no AP is always the last.
        self.sender = np.tile(np.arange(aps), (symbols, 1))
        if links.have_rates or links.have_bursts:
            draws.permuted(self.sender, axis=1, out=self.sender)

    def packets(self, before: int, after: int) -> Packets:
        """The packets of the watched blocks, and of so many `before` and `after` them.

        The control messages come first, then the training, and then the data: by block, symbol and `sender`.
        """
        offer, controls, pieces, (symbols, aps) = self.offer, self._controls, self._pieces, self.sender.shape
        block = np.arange(-before, self.watched + after)[:, None]
        block_symbols = offer.pause_symbols + symbols
        shapes = (len(controls.ap),), (len(block), len(pieces.ap)), (len(block), symbols, aps)

        def column(*parts: Any, kind: type = np.int64) -> Any:
            values: Any = np.empty(sum(map(math.prod, shapes)), dtype=kind)
            starts = np.cumsum([math.prod(shape) for shape in shapes[:-1]])
            for part, shape, rows in zip(parts, shapes, np.split(values, starts), strict=True):
                rows.reshape(shape)[:] = part
            return values

        place = (block * symbols + np.arange(symbols))[:, :, None]
        of_data = self.sender, place % self.bits.shape[1]
        slack_ns = offer.window_ns - self.empty_ns if offer.discards else np.full_like(self.bits, NEVER_NS)
        training_ns = offer.after_ns(block * block_symbols) + pieces.due_ns
        data_ns = offer.after_ns(block * block_symbols + offer.training_symbols + 1 + np.arange(symbols))[:, :, None]
        piece_number = _FIRST_PIECE_NUMBER + block * len(pieces.ap) + np.arange(len(pieces.ap))
        return Packets(
            ap=column(controls.ap, pieces.ap, offer.aps[self.sender]),
            due_ns=column(controls.due_ns, offer.start_ns + training_ns, offer.start_ns + data_ns),
            bits=column(controls.bits, pieces.bits, self.bits[of_data]),
            slack_ns=column(NEVER_NS, NEVER_NS, slack_ns[of_data]),
            seq=column(controls.seq, self._network.round, self._network.round),
            number=column(controls.attempt, piece_number, _FIRST_DATA_NUMBER + place),
            hops_made=0,
            watched=column(True, block == 0, ((block >= 0) & (block < self.watched))[:, :, None], kind=bool),
            controls=len(controls.ap),
            pieces=len(block) * len(pieces.ap),
            lost_at=controls.lost_at,
        )


def _controls(offer: Offer, signalled: Signalled, round_index: int) -> Controls:
    """The attempts at control messages that begin within the block.

    The pilots or taps of a report's first attempt are the block's training, and its rest goes with their last piece.
    """
    made, hops, pieces = signalled.packets, signalled.hops, offer.pieces
    lost_at, is_lost = np.full(len(made.ap), NONE), hops.fate == HopFate.LOST.value
    lost_at[hops.packet[is_lost]] = hops.link[is_lost]

    bits, due_ns = made.bits.copy(), made.due_ns.copy()
    first = np.flatnonzero((made.seq == round_index) & (made.number == 0) & is_in(made.ap, distinct(pieces.ap)))
    bits[first] -= np.bincount(pieces.ap, pieces.bits).astype(np.int64)[made.ap[first]]
    due_ns[first] = offer.start_ns + pieces.due_ns[pieces.ap.searchsorted(made.ap[first], side="right") - 1]

    is_within = (made.hops_made == 0) & (due_ns >= offer.start_ns) & (due_ns < offer.start_ns + offer.block_ns)
    return Controls(*(column[is_within] for column in (made.ap, made.seq, made.number, bits, due_ns, lost_at)))
