"""The rules of an AP host for the downlink, in the scene of the data's. None depends on a random draw of the host."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.special import j0

from cfemu.deployment.client import Json
from cfemu.testing.check.ap import EPOCH
from cfemu.testing.check.data import ap as ap_data
from cfemu.testing.check.data.hearing import Hearing, in_symbols, on_subcarriers
from cfemu.testing.check.data.scene import FORMAT, Scene
from cfemu.testing.check.dialogue import Dialogue, DifferenceError, table
from cfemu.testing.check.downlink import in_base64
from cfemu.testing.check.downlink.packets import COMBS, ApPackets, bit_packets, sample_packets
from cfemu.testing.check.downlink.radiated import require_sums, require_transmitted, sums_of
from cfemu.testing.check.sessions import Rules
from cfemu_shared.arrays import Complexes
from cfemu_shared.protocol.downlink import Radiated

_SCENE = Scene()
_DOWN: Json = FORMAT | {"direction": "downlink"}
_LOCAL = [{"split": "local", "processing": name} for name in ("mr", "lp-mmse", "l-mmse")]
# From the pilot to the first symbol J₀ falls to 0.5. A host that ignores the age finds 0.96.
_AGEING_TRAINING_SYMBOLS, _AGE_SYMBOLS = 2, 6


@dataclass(frozen=True)
class _Delivery:
    """What the fronthaul brings. By default that is all packets, for the UEs that each AP serves."""

    missing: tuple[tuple[int, int], ...] = ()  # AP and symbol
    gain: dict[int, float] = field(default_factory=dict)
    phase_rad: dict[int, float] = field(default_factory=dict)
    receivers: dict[int, list[int]] = field(default_factory=dict)
    age_ms: float = 0

    def arrived(self, packets: dict[int, ApPackets]) -> list[tuple[int, int]]:
        rows = [(ap, symbol) for ap, own in packets.items() for symbol in range(len(own.payloads))]
        return [row for row in rows if row not in self.missing]

    def message(self, packets: dict[int, ApPackets]) -> Json:
        arrived = self.arrived(packets)
        transmitters = [(ap, self.gain.get(ap, 1), self.phase_rad.get(ap, 0)) for ap in dict(arrived)]
        return {
            "epoch": EPOCH,
            "round": 0,
            "age_ms": self.age_ms,
            "arrived": table("ap symbol", *arrived),
            "packets": in_base64(b"".join(packets[ap].payloads[symbol] for ap, symbol in arrived)),
            "transmitters": table("ap gain phase_rad", *transmitters),
            "receivers": table("ap ue", *(row for own in packets.values() for row in own.receivers)),
            "scales": table("ap ue norm own_weight share", *(row for own in packets.values() for row in own.scales)),
            "combs": COMBS,
            "iq": True,
        }

    def sent(self, packets: dict[int, ApPackets], scene: Scene, split: str) -> dict[int, Complexes]:
        """x of each AP that has a link and a packet, before its phase. Shape (symbols, antennas, N + N_cp)."""
        sent: dict[int, Complexes] = {}
        for ap, symbol in self.arrived({ap: packets[ap] for ap in scene.aps}):
            samples = self.gain.get(ap, 1) * packets[ap].values[symbol]
            if split != "8":
                samples = np.fft.ifft(samples, norm="ortho")[
                    :, np.arange(-scene.shape["cyclic_prefix"], len(samples.T))
                ]
            silence = np.zeros((len(packets[ap].values), *samples.shape), complex)
            sent.setdefault(ap, silence)[symbol] = samples
        return sent


_COMPLETE = _Delivery()
_PACKETS = {ap: sample_packets(ap, _DOWN, _SCENE.antennas, _SCENE.shape["subcarriers"]) for ap in _SCENE.aps}
REQUEST = _COMPLETE.message(_PACKETS)


def _hearings(dialogue: Dialogue, scene: Scene, form: Json) -> dict[int, Hearing]:
    """Plays the training, and announces the format."""
    pilots = on_subcarriers(in_symbols(scene.train(dialogue), scene), scene)
    scene.carry(dialogue, form)
    return {ap: Hearing(scene, own) for ap, own in zip(scene.aps, pilots, strict=True)}


def _packets(hearings: dict[int, Hearing], scene: Scene, form: Json, delivery: _Delivery) -> dict[int, ApPackets]:
    if form["split"] != "local":
        values = scene.symbol_samples if form["split"] == "8" else scene.shape["subcarriers"]
        return {ap: sample_packets(ap, form, scene.antennas, values) for ap in scene.aps}
    packets = {
        ap: bit_packets(ap, form, own, delivery.receivers.get(ap, scene.served[ap])) for ap, own in hearings.items()
    }
    # The CPU sends the bits of its plan, also to an AP that has not trained.
    for ap in scene.down:
        labels = bytes(len(scene.served[ap]) * scene.shape["subcarriers"])
        packets[ap] = ApPackets(
            [labels] * form["symbols"], np.empty(0, complex), tuple((ap, ue) for ue in scene.served[ap])
        )
    return dict(sorted(packets.items()))


def _formats(
    dialogue: Dialogue, *, changes: list[Json], scene: Scene = _SCENE, delivery: _Delivery = _COMPLETE
) -> None:
    """Checks the answer to `/downlink`, for each of these changes to the format."""
    for change in changes:
        with dialogue.anew() as own:
            form = _DOWN | change
            scene.signal(own)
            try:
                hearings = _hearings(own, scene, form)
                packets = _packets(hearings, scene, form, delivery)
                answer = own.theirs.ask(Radiated, "/downlink", delivery.message(packets))
                sent = delivery.sent(packets, scene, form["split"])
                require_transmitted(answer, scene, sent)
                radiated = {ap: x * np.exp(1j * delivery.phase_rad.get(ap, 0)) for ap, x in sent.items()}
                require_sums(sums_of(answer, scene, form["symbols"]), hearings, radiated)
            except DifferenceError as difference:
                raise DifferenceError(f"with {change}, {difference}") from None


def _refusals(dialogue: Dialogue) -> None:
    with dialogue.anew() as uplink:
        _SCENE.signal(uplink)
        _hearings(uplink, _SCENE, FORMAT)
        uplink.theirs.refuses(409, "packets after data of the uplink alone", "/downlink", REQUEST)
    theirs = dialogue.theirs
    _SCENE.signal(dialogue)
    _hearings(dialogue, _SCENE, _DOWN)
    theirs.refuses(401, "packets with a wrong token", "/downlink", REQUEST, token="wrong")
    theirs.refuses(409, "packets of a later round", "/downlink", REQUEST | {"round": 1})
    theirs.refuses(422, "too few bytes for the packets", "/downlink", REQUEST | {"packets": in_base64(bytes(8))})
    theirs.refuses(422, "packets for an AP of another host", "/downlink", _COMPLETE.message({0: _PACKETS[2]}))


def _silence(dialogue: Dialogue) -> None:
    every = [(ap, symbol) for ap in _SCENE.aps for symbol in range(FORMAT["symbols"])]
    # The symbol after a missing one must not move up, and the one before it still reaches into it.
    for missing in ([(2, 1), (3, 0)], [row for row in every if row[0] == 2], every):
        try:
            _formats(dialogue, changes=[{"split": "7.2"}, _LOCAL[0]], delivery=_Delivery(missing=tuple(missing)))
        except DifferenceError as difference:
            raise DifferenceError(f"without the packets (AP, symbol) {missing} and {difference}") from None


def _other_plan(dialogue: Dialogue) -> None:
    # AP 2 has missed the link to UE 4, and both still hold one that the CPU has given up.
    _formats(dialogue, changes=[_LOCAL[1]], delivery=_Delivery(receivers={2: [1, 4], 3: [4, 5]}))
    _formats(dialogue, changes=[_LOCAL[1]], scene=replace(_SCENE, down=(2,)))


def _ageing(dialogue: Dialogue) -> None:
    """The APs precode by MR. What the UE then receives on a subcarrier is Σ conj(H at the pilot)·(H at the symbol)."""
    form, ue = _DOWN | {"symbols": ap_data.AGEING_SYMBOLS}, ap_data.AGEING_UE
    scene, _, symbol_s = ap_data.ageing_scene(dialogue, _AGEING_TRAINING_SYMBOLS)
    packets, undimmed = {}, 0.0
    for ap, hearing in _hearings(dialogue, scene, form).items():
        precoder = np.fft.fft(hearing.channel(ue), scene.shape["subcarriers"]).conj() / scene.ues[ue].gain ** 0.5
        packets[ap] = ApPackets([precoder.astype("<c8").tobytes()] * form["symbols"], precoder)
        undimmed += scene.ues[ue].gain ** 0.5 * np.sum(np.abs(precoder) ** 2)
    delivery = _Delivery(age_ms=_AGE_SYMBOLS * symbol_s * 1e3)
    sums = sums_of(dialogue.theirs.ask(Radiated, "/downlink", delivery.message(packets)), scene, form["symbols"])
    received = on_subcarriers(sums[ue].reshape(form["symbols"], -1), scene)
    for symbol in (0, form["symbols"] - 1):
        found = received[symbol].sum().real / max(undimmed, 1)
        wanted = j0(ap_data.PHASE_PER_SYMBOL_RAD * (_AGEING_TRAINING_SYMBOLS + _AGE_SYMBOLS + symbol))
        if not abs(found - wanted) < ap_data.CORRELATION_TOLERANCE:
            raise DifferenceError(
                f"at {scene.doppler_hz[ue]:.0f} Hz and an age of {delivery.age_ms:.3g} ms, the channels of the pilot "
                f"and of symbol {symbol} must have a correlation near {wanted:.2f}, not {found:.2f}"
            )


RULES: Rules = {
    "downlink: wrong requests are refused": _refusals,
    "downlink: `direction` says whether /data has a data part": partial(
        ap_data.formats,
        changes=[
            *ap_data.in_every_split({"direction": "downlink"}),
            {"direction": "downlink", "quantiser": "bfp"},
            {"direction": "both"},
        ],
    ),
    "downlink: samples and subcarriers go through the channels of the pilots": partial(
        _formats, changes=[{"split": "8"}, {"split": "7.2"}, {"split": "taps"}, {"direction": "both"}]
    ),
    "downlink: quantised packets are restored": partial(
        _formats,
        changes=[
            {"quantiser": "uniform", "bits": 3},
            {"quantiser": "uniform", "bits": 2, "split": "8"},
            {"quantiser": "bfp", "bits": 9},
            {"quantiser": "bfp", "bits": 4, "bfp_rounding": "down", "split": "8"},
        ],
    ),
    "downlink: an AP has its gain and its phase": partial(
        _formats,
        changes=[{"split": "7.2"}, _LOCAL[0]],
        delivery=_Delivery(gain={2: 0.5, 3: 1.25}, phase_rad={2: 0.1, 3: -2}),
    ),
    "downlink: an AP is silent without a packet": _silence,
    "downlink: local precoding": partial(
        _formats, changes=[*_LOCAL, _LOCAL[1] | {"modulation": "256qam", "quantiser": "bfp", "direction": "both"}]
    ),
    "downlink: an AP uses the bits of the links that it holds": _other_plan,
    "downlink: channels age until the symbols are on air": _ageing,
}
RULES_WITH_POWERS: Rules = {
    # AP 2 follows its own rule on one link. The shares of AP 3 add up to more than 1.
    "downlink: local precoders have the signalled powers, and ignore the UEs'": partial(
        _formats,
        changes=[_LOCAL[1], _LOCAL[2] | {"direction": "both"}],
        scene=Scene(
            shares={0: 0.25, 1: 1e-7, 4: 0.5, 5: 0.3},
            planned=(1e-7, 1, 1, 1, 0, 1),
            downlink={(2, 0): 0.6, (3, 1): 0.9, (3, 4): 0.7, (3, 5): 0},
        ),
    ),
}
