"""The rules of an AP host. None depends on a random draw, so a host may use any generator."""

from functools import partial

import numpy as np

from cfemu.deployment.client import Json
from cfemu.testing.check.dialogue import Dialogue, DifferenceError, require_same_rows, table
from cfemu.testing.check.sessions import Rules, session_rules, waveform
from cfemu_shared.arrays import Floats
from cfemu_shared.protocol.ap import ApState, Report, Views, radio_for_hosts
from cfemu_shared.protocol.links import DatedGrants
from cfemu_shared.protocol.messages import Attempts, Fate
from cfemu_shared.protocol.power import OWN_RULE
from cfemu_shared.protocol.table import LinkTable
from cfemu_shared.scenario import Control, Radio, Timing

PEER_NODES = ({"first": 0, "count": 3}, {"first": 3, "count": 3})

_NO_NOISE: Json = {"snr_db": None}
_NOISELESS_MSE = 1e-12
# The mean is over 5,000 noisy taps or more, so this is seven standard deviations.
_NOISE_TOLERANCE = 0.1
_NOISY_ANTENNAS, _NOISY_SYMBOLS = 32, 8
# Two grants in three are then overtaken by a retry, and the rule sees twenty.
_JITTER_MS, _HASTY_TIMEOUT_MS, _MANY_RETRIES, _JITTERY_ROUNDS = 20, 0.5, 12, 4

EPOCH = 1
_CIR_TAPS = 9
NODES = {"first": 2, "count": 2}
_TIMING = Timing(round_ms=100, deadline_ms=5)
_LAYOUT = {"ap_bits": 2, "ue_bits": 3, "offset_bits": 5, "slot_bits": 0, "taps_bits": 5}
# The columns are ap, ue, offset, slot and taps.
Row = tuple[int, int, int, int, int]
LINKS: list[Row] = [(2, 0, 0, 2, 5), (2, 1, 5, 2, 3), (2, 4, 8, 2, 7), (3, 1, 0, 3, 4), (3, 5, 4, 3, 6)]
_COMBS: list[Row] = [(2, 0, 0, 0, 5), (2, 1, 1, 0, 3), (2, 4, 3, 0, 7), (3, 1, 4, 1, 4), (3, 5, 6, 1, 6)]
CHANGED: list[Row] = [(2, 0, 0, 2, 5), (2, 4, 5, 2, 7), (3, 1, 0, 3, 4), (3, 2, 10, 3, 2), (3, 5, 4, 3, 6)]


def open_sessions(
    dialogue: Dialogue,
    shape: Json | None = None,
    radio: Json | None = None,
    keep_grants: bool = True,
    **control: object,
) -> Json:
    shape = shape or waveform()
    sizes = {name: shape[name] for name in ("subcarriers", "cyclic_prefix", "symbols")}
    power = {"power_constraint": "total" if shape["boost"] else "per-subcarrier"}
    common = {"epoch": EPOCH, "waveform": shape, "keep_grants": keep_grants, "state": None}
    opening = common | {
        "nodes": NODES,
        "seed": 1,
        "radio": radio_for_hosts(Radio.model_validate(sizes | power | (radio or _NO_NOISE))),
        "control": Control.model_validate(control).model_dump(mode="json"),
        "timing": _TIMING.model_dump(mode="json"),
        "layout": _LAYOUT,
        "longest_channel": 7,
        "peers": [{"url": url, "nodes": nodes} for url, nodes in zip(dialogue.peer_urls, PEER_NODES, strict=True)],
    }
    for session in dialogue.both:
        for peer, nodes in zip(dialogue.peers(session), PEER_NODES, strict=True):
            peer.tell("PUT", "", common | {"nodes": nodes})
        session.tell("PUT", "", opening)
    return opening


def allocations(round_index: int, rows: list[Row] = LINKS, after_ms: int = 1) -> Json:
    """The message in which this round's allocation reaches the APs in `rows`, `after_ms` into the round."""
    time_ns = round_index * _TIMING.round_ns + after_ms * 10**6
    return {
        "epoch": EPOCH,
        "round": round_index,
        "arrivals": table("ap seq time_ns", *((ap, round_index, time_ns) for ap in sorted({row[0] for row in rows}))),
        "links": table("ap ue offset slot taps seq", *((*row, round_index) for row in rows)),
        "muted": [],
        "trace": True,
    }


def with_powers(message: Json, shares: dict[int, float], downlink: float = OWN_RULE, bits: int = 6) -> Json:
    """Adds powers to `allocations`. Each UE in `shares` is told its own by the last of its APs."""
    links = list(zip(message["links"]["ap"], message["links"]["ue"], strict=True))
    teller = {ue: ap for ap, ue in links if ue in shares}
    rows = [
        (ap, ue, message["round"], shares.get(ue, 1), int(teller.get(ue) == ap), downlink, bits) for ap, ue in links
    ]
    return message | {"powers": table("ap ue seq uplink tells downlink bits", *rows)}


def allocate(dialogue: Dialogue, message: Json) -> tuple[Views, Views]:
    """Holds the host's answer to `/allocations` against ours, and returns both."""
    theirs, ours = dialogue.ask(Views, "/allocations", message)
    when = f"in round {message['round']},"
    for their_peer, our_peer in zip(*map(dialogue.peers, dialogue.both), strict=True):
        heard = (peer.ask(DatedGrants, "/state") for peer in (their_peer, our_peer))
        require_same_rows(f"{when} what the UEs have heard", *heard)
    for name in ("allocation", "grants"):
        require_same_rows(f"{when} `{name}`", getattr(theirs, name), getattr(ours, name))
        require_sorted(name, getattr(theirs, name))
    if theirs.tally != ours.tally:
        raise DifferenceError(f"{when} `tally` must be {ours.tally}, not {theirs.tally}")
    got, wanted = (sorted(reply.latency_ns.tolist()) for reply in (theirs, ours))
    if got != wanted:
        raise DifferenceError(f"{when} `latency_ns` must be {wanted}, not {got}")
    if ours.tries is not None:
        require_same_rows(f"{when} `tries`", theirs.tries or ours.tries[:0], ours.tries)
    return theirs, ours


def require_sorted(name: str, links: LinkTable) -> None:
    if (np.diff(links.key) <= 0).any():
        raise DifferenceError(f"`{name}` must be sorted by AP and then by UE")


def _rounds(dialogue: Dialogue, *, messages: list[Json], control: Json | None = None) -> None:
    open_sessions(dialogue, **control or {})
    for message in messages:
        allocate(dialogue, message)


def swap_states(dialogue: Dialogue, opening: Json) -> None:
    """In the next epoch each host takes up the other's state, as APs move between hosts of any make."""
    for session, state in zip(dialogue.both, dialogue.ask(ApState, "/state")[::-1], strict=True):
        for peer, nodes in zip(dialogue.peers(session), PEER_NODES, strict=True):
            peer.tell("PUT", "", opening | {"epoch": EPOCH + 1, "nodes": nodes})
        session.tell("PUT", "", opening | {"epoch": EPOCH + 1, "state": state.model_dump(mode="json")})


def _resuming(dialogue: Dialogue) -> None:
    opening = open_sessions(dialogue, signalling="delta", delay_ms=20, rate_mbps=0.001)
    allocate(dialogue, allocations(0, after_ms=50))
    swap_states(dialogue, opening)
    for message in (allocations(1, CHANGED), allocations(2, [])):
        allocate(dialogue, message | {"epoch": EPOCH + 1})


def _overtaking(dialogue: Dialogue) -> None:
    """Checks retries under jitter. That is the host's own draw, so its attempts are compared with each other."""
    open_sessions(dialogue, jitter_ms=_JITTER_MS, timeout_ms=_HASTY_TIMEOUT_MS, retries=_MANY_RETRIES)
    for round_index in range(_JITTERY_ROUNDS):
        reply = dialogue.theirs.ask(Views, "/allocations", allocations(round_index))
        attempts, start_ns = reply.tries or Attempts.empty(), round_index * _TIMING.round_ns
        first_ns = [
            _first_arrival_ns(attempts[(attempts.ap == ap) & (attempts.ue == ue)], ap, ue) for ap, ue, *_ in LINKS
        ]
        got, wanted = sorted(reply.latency_ns.tolist()), sorted(time_ns - start_ns for time_ns in first_ns)
        if got != wanted:
            raise DifferenceError(f"by its own attempts, `latency_ns` must be {wanted}, not {got}")
        heard = DatedGrants.concat(peer.ask(DatedGrants, "/state") for peer in dialogue.peers(dialogue.theirs))
        in_time = sum(time_ns <= start_ns + _TIMING.deadline_ns for time_ns in first_ns)
        if (count := np.count_nonzero(heard.seq == round_index)) != in_time:
            raise DifferenceError(f"by its own attempts, {in_time} grants must arrive by the deadline, not {count}")


def _first_arrival_ns(attempts: Attempts, ap: int, ue: int) -> int:
    """When one grant first arrives, from its attempts on a control channel with no delay and no loss."""
    grant, delivered = f"the grant of AP {ap} for UE {ue}", attempts.time_ns[attempts.fate == Fate.DELIVERED]
    if len(delivered) != 1 or delivered[0] != attempts.time_ns.min():
        raise DifferenceError(f"of the attempts of {grant}, the first to arrive must be delivered, and no other")
    if np.any(attempts.sent_ns[attempts.attempt > 0] >= delivered[0]):
        raise DifferenceError(f"{grant} must not be sent again once it is acknowledged")
    return int(delivered[0])


def _train(dialogue: Dialogue, rows: list[Row], **changes: object) -> Report:
    channels = table("ap ue taps gain", *((ap, ue, taps, 1.0) for ap, ue, _, _, taps in rows))
    message = {"epoch": EPOCH, "round": 0, "channels": channels, "down": [], "profiles": False, "iq": False}
    theirs, ours = dialogue.ask(Report, "/training", message | changes)
    require_same_rows("`errors`", LinkTable.of(theirs.errors), LinkTable.of(ours.errors))
    require_sorted("errors", theirs.errors)
    for name in ("profiles", "iq"):
        if (size := len(getattr(theirs, name))) != (wanted := len(getattr(ours, name))):
            raise DifferenceError(f"`{name}` must hold {wanted} bytes, not {size}")
    return theirs


def _require_exact(report: Report, mse: Floats) -> None:
    for row in np.flatnonzero(mse >= _NOISELESS_MSE)[:1]:
        link = f"UE {report.errors.ue[row]} at AP {report.errors.ap[row]}"
        raise DifferenceError(f"without noise the MSE of {link} must be below {_NOISELESS_MSE}, not {mse[row]:.3g}")


def _noiseless(dialogue: Dialogue, *, shape: Json, rows: list[Row], **changes: object) -> None:
    open_sessions(dialogue, shape)
    dialogue.ask(Views, "/allocations", allocations(0, rows))
    report = _train(dialogue, rows, **changes)
    _require_exact(report, report.errors.mse)


def _impulse_responses(dialogue: Dialogue) -> None:
    """Checks the impulse responses against the reported MSE. They are optional, so a host may leave them out."""
    open_sessions(dialogue, waveform(symbols=1), {"snr_db": 10, "antennas": 2})
    dialogue.ask(Views, "/allocations", allocations(0))
    report = _train(dialogue, LINKS, cir_taps=_CIR_TAPS)
    captures = report.true_cirs, report.estimated_cirs
    if not any(captures):
        return
    if {len(capture) for capture in captures} != {size := 16 * len(LINKS) * 2 * _CIR_TAPS}:
        raise DifferenceError(f"`true_cirs` and `estimated_cirs` must each hold {size} bytes")
    true, estimated = (np.frombuffer(capture, "<c16").reshape(len(LINKS), 2, _CIR_TAPS) for capture in captures)
    mse = np.sum(np.abs(estimated - true) ** 2, axis=2).mean(axis=1)
    if not np.allclose(mse, report.errors.mse, rtol=1e-4, atol=0):
        raise DifferenceError(f"by its own impulse responses, `errors` must have the MSE {mse.tolist()}")


def _noisy(dialogue: Dialogue) -> None:
    shape = waveform(symbols=_NOISY_SYMBOLS)
    open_sessions(dialogue, shape, {"snr_db": 10, "antennas": _NOISY_ANTENNAS})
    dialogue.ask(Views, "/allocations", allocations(0))
    mse = _train(dialogue, LINKS).errors.mse.mean()
    theory = 0.1 * np.mean([row[-1] for row in LINKS]) / shape["subcarriers"]
    if abs(mse / theory - 1) > _NOISE_TOLERANCE:
        raise DifferenceError(f"at an SNR of 10 dB the mean MSE must be near σ²·G/N = {theory:.3g}, not {mse:.3g}")


def _wrong_offset(dialogue: Dialogue) -> None:
    open_sessions(dialogue, radio=_NO_NOISE | {"antennas": _NOISY_ANTENNAS})
    dialogue.ask(Views, "/allocations", allocations(0))
    # Behind the AP's back, UE 0 moves into the window of UE 4.
    moved = {"epoch": EPOCH, "round": 0, "aps": NODES, "messages": table("ap ue offset slot seq", (2, 0, 8, 2, 1))}
    dialogue.peers(dialogue.theirs)[0].tell("POST", "/signals", moved)
    report = _train(dialogue, LINKS)
    hit = np.isin(report.errors.ue, (0, 4))
    if report.errors.mse[hit].min() < 0.5:
        found = " and ".join(f"{mse:.3g}" for mse in report.errors.mse[hit])
        raise DifferenceError(f"with UE 0 sending in the window of UE 4, both must have an MSE near 1, not {found}")
    _require_exact(report, report.errors.mse * ~hit)


_TWO_UPDATES = [allocations(0), allocations(1, CHANGED), allocations(2, [])]

RULES: Rules = session_rules(open_sessions, "/allocations", allocations) | {
    "full signalling, with releases": partial(_rounds, messages=_TWO_UPDATES),
    "delta signalling": partial(_rounds, messages=_TWO_UPDATES, control={"signalling": "delta"}),
    "a repeated call counts once": partial(_rounds, messages=[allocations(0)] * 2, control={"signalling": "delta"}),
    "an allocation after the deadline waits a round": partial(
        _rounds, messages=[allocations(0), allocations(1, CHANGED, after_ms=6), allocations(2, [])]
    ),
    "delay and rate": partial(_rounds, messages=_TWO_UPDATES, control={"delay_ms": 1, "rate_mbps": 0.02}),
    "lost messages are retried": partial(
        _rounds, messages=_TWO_UPDATES, control={"loss": 1, "retries": 2, "timeout_ms": 1}
    ),
    "a late acknowledgement stops the retries": partial(
        _rounds, messages=_TWO_UPDATES, control={"delay_ms": 1, "timeout_ms": 1.5, "retries": 5}
    ),
    "an acknowledgement from an earlier round stops them too": partial(
        _rounds, messages=_TWO_UPDATES, control={"delay_ms": 70, "timeout_ms": 60, "retries": 5}
    ),
    "the first attempt to arrive delivers a message": _overtaking,
    "a muted AP reaches no UE, and signals again later": partial(
        _rounds, messages=[allocations(0) | {"muted": [3]}, allocations(1)], control={"signalling": "delta"}
    ),
    "a session resumes from a state": _resuming,
    "shifted pilots are separated": partial(_noiseless, shape=waveform(), rows=LINKS),
    "comb pilots are separated": partial(_noiseless, shape=waveform("comb", boost=True), rows=_COMBS),
    "pool pilots are separated": partial(_noiseless, shape=waveform("pool"), rows=_COMBS),
    "an AP that is down reports nothing": partial(_noiseless, shape=waveform(), rows=LINKS, down=[2]),
    "captures have their size": partial(_noiseless, shape=waveform(symbols=2), rows=LINKS, profiles=True, iq=True),
    "impulse responses, if given, bear out the errors": _impulse_responses,
    "noise has its variance": _noisy,
    "estimates come from the pilots that were sent": _wrong_offset,
}
