"""The cases of `corners.py`: scenarios at the corners of the limits, and pairs of sizes."""

import cmath
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from cfemu_shared import limits

Sections = dict[str, Any]


@dataclass(frozen=True)
class Corner:
    """One that is `under way` is a long job. It is left at its first report of progress after a second."""

    name: str
    build: Callable[[], Sections]
    ending: Literal["finished", "under way", "refused"] = "finished"
    captures: tuple[str, ...] = ()


@dataclass(frozen=True)
class Growth:
    """`build` takes a size. The job grows with that size to the power `order`."""

    name: str
    build: Callable[[int], Sections]
    size: int
    order: int = 1
    captures: tuple[str, ...] = ()


def network(aps: int, ues: int, *parts: Sections, **more: Any) -> Sections:
    """`parts` and `more` are sections, which are merged."""
    sections: Sections = {"network": {"aps": aps, "ues": ues}}
    for part in (*parts, more):
        for name, keys in part.items():
            sections[name] = sections.get(name, {}) | keys if isinstance(keys, dict) else keys
    return sections


def corner(name: str, aps: int, ues: int, *parts: Sections, ending: Any = "finished", **more: Any) -> Corner:
    return Corner(name, lambda: network(aps, ues, *parts, **more), ending)


def long_job(name: str, aps: int, ues: int, *parts: Sections, **more: Any) -> Corner:
    return corner(name, aps, ues, *parts, ending="under way", **more)


def refusal(name: str, aps: int, ues: int, *parts: Sections, **more: Any) -> Corner:
    return corner(name, aps, ues, *parts, ending="refused", **more)


def radio(subcarriers: int = 64, cyclic_prefix: int = 16, **keys: Any) -> Sections:
    return {"radio": {"subcarriers": subcarriers, "cyclic_prefix": cyclic_prefix, **keys}}


def scheme(name: str, **keys: Any) -> Sections:
    return {"scheduler": {"scheme": name, **keys}}


def pool(association: str, pilot_assignment: str = "random", pilots: int = 10) -> Sections:
    return scheme("pool", association=association, pilot_assignment=pilot_assignment, pilots=pilots)


def power(**keys: Any) -> Sections:
    return {"power": keys}


def rates(processing: str, **keys: Any) -> Sections:
    return {"radio": {"powers": "absolute"}, "spectral_efficiency": {"processing": processing, **keys}}


def drawn_rates(processing: str, draws: int = 100_000) -> Sections:
    return rates(processing, method="monte-carlo", draws=draws)


def data(split: str, symbols: int, **keys: Any) -> Sections:
    sections = {"radio": {"powers": "absolute"}, "timing": {"round_ms": 1000}}
    return sections | {"data": {"split": split, "symbols": symbols, **keys}}


def down(split: str, symbols: int, **keys: Any) -> Sections:
    return data(split, symbols, direction="downlink", **keys)


def settings(count: int, key: str) -> Sections:
    return {"rounds": 2, "events": [{"round": index, "set": {key: index % 7}} for index in range(count)]}


def switches_and_moves(count: int) -> Sections:
    kinds = [{"ap": 0, "state": "down"}, {"ap": 0, "state": "up"}, {"state": "down"}, {"position_m": [1, 2]}]
    events = [{"round": n % 3, **({"ue": n // 4} if n % 4 > 1 else {}), **kinds[n % 4]} for n in range(count)]
    return network(4, count // 4, rounds=3, events=events)


def traced(ues: int, rows: int) -> Sections:
    return {
        "mobility": {"trace": [[time_s, ue, ue % 100, time_s % 100] for ue in range(ues) for time_s in range(rows)]}
    }


def path_losses(aps: int, ues: int) -> Sections:
    return network(aps, ues, network={"rx_power_dbm": [[-50.0] * aps] * ues, "rx_power_for_tx_dbm": 20})


def paths(aps: int, ues: int, antennas: int, count: int, spread_samples: float = 8) -> Sections:
    """`count` paths a link, evenly spread, and each from another direction."""
    rows = []
    for path in range(count):
        gains = [1e-4 / count * cmath.exp(1j * path * antenna) for antenna in range(antennas)]
        delay_s = path / count * spread_samples / (64 * 120e3)
        rows.append([delay_s, *(part for gain in gains for part in (gain.real, gain.imag))])
    return network(aps, ues, NO_MASK, network={"paths": [[rows] * aps] * ues})


def per_ap(aps: int) -> Sections:
    own = [{"ap": ap, "loss": 0.1, "rate_mbps": 10, "retries": 2} for ap in range(aps)]
    return {"control": {"per_ap": own}, "fronthaul": {"per_ap": own}}


def carried(block_symbols: int, window_ms: float = 0.5, **keys: Any) -> Sections:
    """All APs send data over a fronthaul with these `keys`: packets of 752 bits, at 60 Mbit/s."""
    block = data("7.2", 1, coherence_symbols=block_symbols, window_ms=window_ms)
    return block | pool("all", pilots=2) | radio(8, 4, powers="absolute") | {"fronthaul": keys}


def chain(length: int, block_symbols: int, **keys: Any) -> Sections:
    return carried(block_symbols, topology="chain", group_size=length, **keys)


def switched(block_symbols: int, trunk_mbps: float, **keys: Any) -> Sections:
    return carried(block_symbols, topology="tree", rate_mbps=100, trunk={"rate_mbps": trunk_mbps}, **keys)


def with_background(block_symbols: int) -> Sections:
    return carried(block_symbols, topology="tree", trunk={"rate_mbps": 1.01e6, "background_mbps": 1e6})


def retrying(**keys: Any) -> Sections:
    return FLAT | {"fronthaul": RETRYING | keys}


def in_many_slots(aps: int) -> Sections:
    return network(aps, 999, pool("all", "master-ap", pilots=999), radio(64, 64, antennas=40))


APS, UES, N, M = limits.APS, limits.UES, limits.SUBCARRIERS, limits.ANTENNAS
NO_MASK = {"scheduler": {"threshold_dbm": -400}}
FEW_APS = network(1, 1, rates("mr"), radio(10, 1), pool("strongest")) | {"network": {"area_m": 1000}}
REUSE = {"scheduler": {"symbol_reuse": "colouring"}}
STICKY = {"rounds": 3, "mobility": {"speed_mps": 30}, "scheduler": {"placement": "sticky"}}
MASTER_AP = scheme("master-ap")
# Short pilots, for cases in which the air is not the point.
FLAT = radio(4, 1)
MANY_TAPS = radio(16, 1, antennas=16, timing_error_samples=512)
SCATTERING = {"radio": {"correlation": "local-scattering"}}
RETRYING = {"loss": 0.9, "burst_length": 20, "retries": limits.RETRIES, "jitter_ms": 0.1, "rate_mbps": 100}
# Each message is sent as often as it may be.
EARLY = {"topology": "chain", "group_size": limits.FRONTHAUL_DEPTH, "loss": 0, "timeout_ms": 0}
FAR = {"window_ms": 1000, "delay_ms": 200, "jitter_ms": 200}
JITTER = {"fronthaul": {"jitter_ms": 0.6}}
KNOWN = rates("mmse", bound="known-estimate")
TDL = {"radio": {"profile": "tdl-a", "delay_spread_ns": 800}}

CORNERS = [
    corner("network/most APs", APS, 2500, network={"wrap_around": True}),
    corner("network/most UEs, no mask", 500, UES, NO_MASK),
    corner("network/correlated shadowing", 100, limits.CORRELATED_UES, radio(shadowing_correlation_m=10)),
    refusal("network/too many pairs", APS, UES),
    corner("radio/most at one AP", 1, 7, NO_MASK, radio(N, 16, symbols=limits.SYMBOLS, antennas=16)),
    refusal("radio/too much at one AP", 2, 100, NO_MASK, radio(N, 16, symbols=limits.SYMBOLS, antennas=16)),
    refusal("radio/too much received", APS, 100, radio(N, 16, antennas=M)),
    corner("radio/scattering", 1, UES, MASTER_AP, radio(16, 1, antennas=32), SCATTERING),
    corner("radio/longest exponential", 75, 100, radio(N, N, profile="exponential", delay_spread_ns=800)),
    corner("radio/longest TDL", 20, 100, MASTER_AP, radio(N, N, antennas=4), TDL),
    corner("radio/all errors", 20, 100, radio(antennas=M, timing_error_samples=512, carrier_offset_hz=1e7)),
    corner("radio/tap errors", 75, 1000, NO_MASK, radio(N, 16, tap_error_std=N, tap_error_mean=N)),
    corner("radio/most taps at one AP", 1, 4000, pool("all"), MANY_TAPS),
    corner("radio/taps heard in pieces", 1, 8000, MASTER_AP, MANY_TAPS),
    corner("radio/most pilot samples", 8, 4000, NO_MASK, scheme("ci"), radio(N, 1)),
    corner("radio/combs that leave a gap", 75, 100, scheme("ci"), radio(N - 1, N // 2 - 1, power_constraint="total")),
    Corner("paths/most links", lambda: paths(1000, limits.PATH_NUMBERS // 3000, 1, 1)),
    Corner("paths/most in one link", lambda: paths(1, 1, 4, limits.PATHS_OF_A_LINK, limits.PATH_SPREAD_SAMPLES)),
    Corner("paths/most antennas, data", lambda: network(16, 100, paths(16, 100, M, 20), data("7.2", 2))),
    Corner("paths/longest", lambda: paths(75, 100, 4, 10, limits.PATH_SPREAD_SAMPLES)),
    Corner("paths/most, longest", lambda: paths(75, 100, 1, 180, limits.PATH_SPREAD_SAMPLES)),
    Corner("paths/rates", lambda: network(75, 100, paths(75, 100, 4, 60), rates("p-mmse")), "under way"),
    corner("scheme/aps, all ties", 1, UES, NO_MASK, radio(N, 2, path_loss_exponent=0, shadowing_db=0)),
    corner("scheme/aps, highest beta", 50, UES, NO_MASK, radio(N, 1024), scheme("aps", beta=limits.BETA, guard_taps=9)),
    refusal("scheme/ci, most combs", 100, UES, NO_MASK, scheme("ci"), radio(N, 1)),
    corner("scheme/most links", 4096, limits.ATTEMPTS // 4096, pool("all"), FLAT),
    refusal("scheme/too many links", 5000, 5000, pool("all")),
    corner("scheme/most pilots", 4, UES, scheme("master-ap", pilots=UES), FLAT),
    corner("scheme/greedy", 20, UES, pool("per-pilot", "greedy", 2), FLAT),
    corner("scheme/small cells", 5000, 5000, pool("small-cell", "greedy", 2), FLAT),
    corner("rician/most antennas, data", 16, 100, radio(antennas=M), data("7.2", 2), network={"rician_k_db": 3}),
    long_job("rician/rates", 75, 100, radio(antennas=4), rates("p-mmse", draws=100_000), network={"rician_k_db": 3}),
    corner("scheme/pilot colouring", 20, UES, pool("strongest", "colouring", UES), FLAT),
    corner("scheme/pilot colouring, too few", 2, UES, pool("gain-share", "colouring", 10_000), FLAT),
    refusal("reuse/most links", 3000, 500, NO_MASK, REUSE, scheme("ci"), radio(512, 1)),
    corner("reuse/most APs, all in conflict", APS, 4, NO_MASK, REUSE, scheme("ci")),
    corner("reuse/sticky", 5000, 500, REUSE, STICKY, FLAT, network={"area_m": 1000}),
    corner("placement/sticky", 2, 1000, NO_MASK, STICKY, radio(N, 16)),
    corner("placement/sticky, most windows", 2, 5000, NO_MASK, STICKY, radio(N, 3)),
    corner("mobility/most pairs", 5000, 5000, rounds=2, mobility={"speed_mps": 1000}, network={"area_m": 1000}),
    corner(
        "mobility/most waypoints",
        10,
        UES,
        rounds=3,
        mobility={"speed_mps": 1000, "start": "stationary", "shadowing_step_m": 0.001},
        network={"area_m": 0.001},
        timing={"round_ms": 1e6},
    ),
    corner("transport/most retries at one AP", 1, UES, pool("all"), FLAT, control=RETRYING, fronthaul=RETRYING),
    refusal("transport/too many retries", 1000, 1000, pool("all"), control={"loss": 1, "retries": limits.RETRIES}),
    Corner("events/most", lambda: switches_and_moves(limits.EVENTS)),
    Corner("events/too many copies", lambda: path_losses(200, 500) | settings(3000, "radio.tx_power_dbm"), "refused"),
    corner("power/uplink, most UEs", 100, limits.POWER_UES, FEW_APS, power(uplink="max-min")),
    corner("power/sum-se, most UEs", 100, limits.POWER_UES, FEW_APS, power(uplink="sum-se")),
    corner("power/fractional, most pairs", APS, 2500, rates("mr"), power(uplink="fractional")),
    refusal("power/too many UEs", 4, 20_000, rates("mr"), power(uplink="max-min")),
    long_job("power/downlink, most UEs", 100, limits.POWER_UES, FEW_APS, power(downlink="max-min")),
    long_job("power/downlink, most APs of a UE", 4000, 3, FEW_APS, pool("all"), power(downlink="max-min")),
    refusal("power/too many APs of a UE", APS, 10, FEW_APS, pool("all"), power(downlink="max-min")),
    corner("rates/mr, most pairs", APS, 2500, rates("mr")),
    corner("rates/mr, most windows", 4, 4000, NO_MASK, rates("mr"), radio(N, 2, pilot_energy="per-ue")),
    refusal("rates/mr, too many interferers", 20, 20_000, rates("mr"), pool("all"), radio(64, 1)),
    long_job("rates/mr, most draws", 10, 20, drawn_rates("mr"), radio(antennas=M)),
    corner("rates/mr, long pilots", 1, 10, NO_MASK, drawn_rates("mr", 16), radio(N, 16, symbols=limits.SYMBOLS)),
    refusal("rates/mr, too many draws", 10, 100, NO_MASK, drawn_rates("mr"), radio(N, 16, symbols=2)),
    refusal("rates/p-rzf, too many draws", 10, 100, NO_MASK, drawn_rates("p-rzf"), radio(N, 16, symbols=2)),
    long_job("rates/mr, lsfd, most taps", 2, 100, NO_MASK, rates("mr", lsfd="n-opt"), radio(N, 256, antennas=16)),
    long_job("rates/l-mmse", 200, 1000, MASTER_AP, rates("l-mmse", lsfd="opt")),
    long_job("rates/lp-mmse, most antennas", 10, 100, rates("lp-mmse", draws=100_000), radio(antennas=M), SCATTERING),
    long_job("rates/p-mmse through the air", 50, 200, MASTER_AP, drawn_rates("p-mmse", 512), radio(1024, 16)),
    refusal("rates/mmse, too many antennas", 100, 1000, rates("mmse"), radio(antennas=M)),
    long_job(
        "rates/known estimate", 2, 40, KNOWN, radio(512, 512, antennas=4), TDL, {"radio": {"delay_spread_ns": 99}}
    ),
    refusal("rates/known estimate, too many taps", 2, 40, KNOWN, NO_MASK, radio(N, N, antennas=4), TDL),
    long_job("data/most links", 1000, 1000, data("taps", 12), fronthaul={"report_bits_per_tap": 8}),
    corner("data/most UEs", 20, UES, data("taps", 4, modulation="256qam", processing="p-rzf")),
    corner("data/most symbols", 10, 10, data("8", limits.DATA_SYMBOLS, quantiser="bfp"), radio(antennas=4)),
    corner("data/most at one AP", 1, 2, NO_MASK, data("7.2", 60, quantiser="uniform", bits=24), radio(N, antennas=M)),
    long_job("data/most combiners", 40, 40, MASTER_AP, JITTER, data("taps", 1500), radio(12, 4, antennas=16)),
    long_job("data/local", 1, 200, NO_MASK, data("local", 2, processing="l-mmse"), radio(N, 4, antennas=16)),
    corner("data/Doppler", 2, 200, NO_MASK, data("taps", 100), radio(doppler_hz=40_000, antennas=4), SCATTERING),
    refusal("data/too many taps", 1, 8000, MASTER_AP, MANY_TAPS, data("7.2", 2)),
    refusal("data/too much Doppler", 2, 1000, data("taps", 200), radio(doppler_hz=1e7)),
    refusal("data/too many streams", 1000, 20, pool("all"), data("local", 200)),
    refusal(
        "data/too many combiners",
        40,
        400,
        scheme("pool", association="strongest", strongest_aps=24),
        JITTER,
        data("taps", 1500),
        radio(12, 4),
    ),
    long_job("downlink/most links", 1000, 1000, down("taps", 12), fronthaul={"report_bits_per_tap": 8}),
    corner("downlink/most UEs", 20, UES, down("taps", 2, modulation="256qam", processing="p-rzf")),
    corner("downlink/most symbols", 5, 5, down("8", limits.DATA_SYMBOLS, quantiser="bfp"), radio(antennas=4)),
    corner("downlink/most at one AP", 1, 2, NO_MASK, down("7.2", 30, quantiser="uniform"), radio(N, antennas=M)),
    long_job("downlink/most draws", 75, 100, down("taps", 2, precoder_draws=100_000), radio(profile="tdl-a")),
    long_job("downlink/local", 1, 200, NO_MASK, down("local", 2, processing="l-mmse"), radio(N, 4, antennas=16)),
    corner("downlink/old precoders", 2, 200, NO_MASK, down("taps", 20, precoder_age_ms=40), radio(doppler_hz=1200)),
    refusal("downlink/too old", 2, 20, down("taps", 2, precoder_age_ms=1e6), radio(doppler_hz=100)),
    refusal("downlink/too many precoders", 300, 20, pool("all"), down("7.2", 1), radio(N, 4)),
    refusal("downlink/too many bits", 1000, 20, pool("all"), down("local", 100)),
    corner("fronthaul/longest chain", 1000, 2, chain(1000, 8, rate_mbps=1e5)),
    corner("fronthaul/most hops, overloaded", 200, 2, chain(200, 200, rate_mbps=1000, discard="never", buffer_kb=64)),
    corner("fronthaul/most hops, jitter", 200, 2, chain(200, 200, rate_mbps=2e4, jitter_ms=0.001, loss=0.001)),
    refusal("fronthaul/too many hops", 1000, 2, chain(1000, 200, rate_mbps=1e5)),
    corner("fronthaul/most APs", APS, 2, switched(200, 1000, jitter_ms=0.01, loss=0.01)),
    corner("fronthaul/most APs, overloaded", APS, 2, switched(200, 300, discard="never")),
    corner("fronthaul/longest block", 75, 2, switched(10**6, 1000)),
    corner("fronthaul/longest way", 75, 2, switched(200, 1000, **FAR), timing={"deadline_ms": 900}),
    corner("fronthaul/most background", 8, 2, with_background(3900)),
    refusal("fronthaul/too much background", 8, 2, with_background(5000)),
    corner("fronthaul/retries, shared", APS, 4, retrying(shared=True)),
    corner("fronthaul/retries, tree", APS, 4, retrying(topology="tree", loss=0.3, burst_length=4)),
    corner("fronthaul/retries, chains", APS, 4, retrying(topology="chain", group_size=100, loss=0.02)),
    corner("fronthaul/retries, most hops", 500, 4, retrying(**EARLY)),
    refusal("fronthaul/retries, too many hops", APS, 4, retrying(**EARLY)),
    Corner("capture/most samples", lambda: in_many_slots(aps=25), captures=("iq",)),
    Corner("capture/too many samples", lambda: in_many_slots(aps=100), "refused", ("iq",)),
]

GROWTHS = [
    Growth("paths/in a link", lambda count: paths(30, 40, 4, count), 80),
    Growth("network/APs and UEs", lambda n: network(n, n), 1000, order=2),
    Growth("network/matrix", lambda n: path_losses(100, n), 1000),
    Growth("radio/antennas", lambda n: network(75, 100, radio(antennas=n, symbols=4)), 16),
    Growth(
        "radio/exponential", lambda n: network(300, 100, radio(n, n, profile="exponential", delay_spread_ns=800)), 1024
    ),
    Growth("scheme/ci, combs", lambda n: network(1, 8 * n, NO_MASK, scheme("ci"), radio(n, 1)), 1024, order=2),
    Growth("scheme/master-ap", lambda n: network(n, 200, scheme("master-ap", pilots=200), FLAT), 500),
    Growth("scheme/greedy", lambda n: network(20, n, pool("strongest", "greedy"), FLAT), 5000),
    Growth("scheme/pilot colouring", lambda n: network(n, 1000, pool("knapsack", "colouring", 1000), FLAT), 100),
    Growth("reuse/APs", lambda n: network(n, 16, NO_MASK, REUSE, scheme("ci"), radio(16, 1)), 1500, order=2),
    Growth("placement/APs", lambda n: network(n, 300, NO_MASK, STICKY, radio(1024, 16)), 8),
    Growth("mobility/trace", lambda n: network(10, n, traced(n, 2), rounds=3), 5000),
    Growth("transport/retries", lambda n: network(n, 100, pool("all"), FLAT, control=RETRYING), 100),
    Growth("transport/per AP", lambda n: network(n, 10, per_ap(n), fronthaul={"shared": True}), 2000),
    Growth(
        "transport/backlog",
        lambda n: network(20, 20, rounds=n, mobility={}, control={"loss": 1, "retries": 1, "timeout_ms": 1e6}),
        100,
    ),
    Growth("events/set", lambda n: network(4, 4, settings(n, "control.delay_ms")), 1000),
    Growth("events/set, with a trace", lambda n: network(2, n, traced(n, 10), settings(n, "mobility.speed_mps")), 500),
    Growth("rates/mr, draws", lambda n: network(10, 20, drawn_rates("mr", n)), 1000),
    Growth("rates/mr, lsfd", lambda n: network(n, 20, pool("all"), rates("mr", lsfd="opt"), FLAT), 300),
    Growth("rates/mmse, draws", lambda n: network(20, 20, drawn_rates("mmse", n)), 128),
    Growth(
        "data/jitter",
        lambda n: network(20, 10, MASTER_AP, JITTER, data("taps", n, processing="mmse"), radio(12, 4, antennas=4)),
        200,
    ),
    Growth(
        "data/local, loss",
        lambda n: network(
            n, 10, pool("all"), data("local", 50, processing="mr", lsfd="opt"), FLAT, fronthaul={"loss": 0.1}
        ),
        100,
    ),
    Growth(
        "data/packets",
        lambda n: network(100, 2, NO_MASK, data("8", n), FLAT, fronthaul={"rate_mbps": 1e6, "shared": True}),
        500,
    ),
    Growth("downlink/symbols", lambda n: network(20, 10, MASTER_AP, JITTER, down("taps", n), radio(12, 4)), 1000),
    Growth("downlink/local, APs", lambda n: network(n, 10, pool("all"), down("local", 12), FLAT), 200),
    Growth("fronthaul/APs", lambda n: network(n, 2, switched(200, 400)), 1000),
    Growth("fronthaul/block", lambda n: network(75, 2, switched(n, 1000)), 4000),
    Growth("fronthaul/chain", lambda n: network(n, 2, chain(n, 50, rate_mbps=1e5)), 100, order=2),
    Growth("fronthaul/retries", lambda n: network(n, 4, retrying(shared=True)), 2500),
    Growth("capture/trace", lambda n: network(n, 100, control=RETRYING), 100, captures=("trace",)),
    Growth("capture/iq", lambda n: network(n, 100, radio(antennas=8, symbols=4)), 100, captures=("iq",)),
    Growth("capture/pcap", lambda n: network(20, 20, data("7.2", n, quantiser="bfp")), 300, captures=("pcap",)),
]
