"""The rates of a `book` drop: against a plain NumPy loop and a user's combiner, their memory, and their growth."""

import os

# As in the services and in sweeps. On small matrices more threads slow the plain loop down.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import resource
from functools import partial
from itertools import pairwise
from timeit import timeit

import numpy as np
from own_combiner import compare, my_mmse
from timing import medians_ms

import cfemu
from cfemu_shared.protocol.table import LinkTable
from cfemu_shared.world.channels.scattering import antenna_correlation
from cfemu_shared.world.drop import Site
from cfemu_shared.world.truth import bearings, gain_over_noise

DRAWS = 1000
BOOK = cfemu.Scenario.load("book", {"spectral_efficiency.draws": DRAWS})
KINDS = [("p-mmse", "none"), ("p-rzf", "none"), ("lp-mmse", "n-opt"), ("l-mmse", "n-opt"), ("mr", "n-opt")]


def emulated(scenario: cfemu.Scenario) -> dict:
    return cfemu.run(scenario, mode="inprocess", links=True)


def plain_loop(links: list[dict]) -> np.ndarray:
    """P-MMSE as the textbook writes it, one UE and one draw at a time. Gives the rates up and down, shape (2, K)."""
    drop, ues, aps, antennas, pilots = Site(BOOK).drop(0), 40, 100, 4, 10
    serves, pilot = np.zeros((ues, aps), bool), np.zeros(ues, int)
    for link in links:
        serves[link["ue"], link["ap"]], pilot[link["ue"]] = True, link["offset"]
    ue, ap = np.indices((ues, aps)).reshape(2, -1)
    gain = gain_over_noise(drop, ue, ap).reshape(ues, aps)
    correlation = antenna_correlation(bearings(drop, LinkTable(ap=ap, ue=ue)), BOOK.radio)
    covariance = gain[..., None, None] * correlation.reshape(ues, aps, antennas, antennas)
    shares_pilot = (pilot[:, None] == pilot).astype(float)
    filters = covariance @ np.linalg.inv(np.tensordot(shares_pilot, covariance, 1) + np.eye(antennas) / pilots)
    errors, root = covariance - filters @ covariance, np.linalg.cholesky(covariance)
    partial_sets, floors = serves @ serves.T, []
    for k in range(ues):
        blocks = errors[partial_sets[k]][:, serves[k]].sum(axis=0) + np.eye(antennas)
        floors.append(np.einsum("ab,amn->ambn", np.eye(len(blocks)), blocks).reshape(len(blocks) * antennas, -1))

    generator = np.random.default_rng(0)
    mean, power, norm = np.zeros(ues, complex), np.zeros((ues, ues)), np.zeros((ues, aps))
    for _ in range(DRAWS):
        white = generator.standard_normal((ues + pilots, aps, antennas, 2)).view(complex) / np.sqrt(2)
        channels = root @ white[:ues]
        estimates = filters @ (np.tensordot(shares_pilot, channels, 1) + white[ues + pilot] / np.sqrt(pilots))
        for k in range(ues):
            known = estimates[:, serves[k]].reshape(ues, -1)
            near = known[partial_sets[k]]
            combiner = np.linalg.solve(floors[k] + near.T @ near.conj(), known[k])
            gains = channels[:, serves[k]].reshape(ues, -1) @ combiner.conj()
            mean[k] += gains[k] / DRAWS
            power[k] += np.abs(gains) ** 2 / DRAWS
            norm[k, serves[k]] += np.sum(np.abs(combiner.reshape(-1, antennas)) ** 2, axis=1) / DRAWS

    signal, peak = np.abs(mean) ** 2, norm.max(axis=1) / norm.sum(axis=1)
    claim = (peak * (gain * serves).sum(axis=1)) ** -0.5
    scale = 2 * claim / (serves * ((claim * peak) @ serves)).max(axis=1) / norm.sum(axis=1)
    uplink = signal / (power.sum(axis=1) - signal + norm.sum(axis=1))
    return 0.95 * np.log2(1 + np.array([uplink, scale * signal / (scale @ power - scale * signal + 1)]))


def against_the_plain_loop() -> None:
    (entry,) = emulated(BOOK)["rounds"]
    print(f"peak memory of the process after a drop: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB")
    plain_rates = []
    ours_ms, plain_ms = medians_ms(3, partial(emulated, BOOK), lambda: plain_rates.append(plain_loop(entry["links"])))
    print(f"p-mmse: {ours_ms / 1e3:.2f} s, plain loop {plain_ms / 1e3:.2f} s: {plain_ms / ours_ms:.1f}× faster")
    for way, plain in zip(("uplink", "downlink"), plain_rates[0], strict=True):
        print(f"  mean {way} rate {entry['metrics'][f'se_{way}_avg']:.3f}, plain loop {plain.mean():.3f}")


def against_a_users_mmse() -> None:
    for name, own in (("mmse", my_mmse), ("l-mmse", cfemu.Combiner(my_mmse, at="ap"))):
        rivals = (BOOK.replace({"spectral_efficiency.processing": each}) for each in (own, name))
        compare(f"against {name}", 3, *(partial(emulated, each) for each in rivals))


def scaled(side: int, processing: str, lsfd: str) -> cfemu.Scenario:
    network = {"aps": 100 * side**2, "ues": 40 * side**2, "area_m": 1000 * side}
    settings = {"processing": processing, "lsfd": lsfd} | ({} if processing == "mr" else {"draws": DRAWS})
    return cfemu.Scenario(preset="book", network=network, spectral_efficiency=settings)


def partial_work(side: int) -> float:
    """Σ_k |S_k|²·|A_k|, with which the multiplications of the partial combiners grow."""
    serves = np.zeros((40 * side**2, 100 * side**2), bool)
    for link in emulated(scaled(side, "mr", "none"))["rounds"][0]["links"]:
        serves[link["ue"], link["ap"]] = True
    return float((serves @ serves.T).sum(axis=1) ** 2 @ serves.sum(axis=1))


def steps(values: list[float]) -> str:
    return ", ".join(f"{larger / smaller:.1f}×" for smaller, larger in pairwise(values))


def growth() -> None:
    print("40, 160 and 640 UEs at the same density:")
    print(f"  the work of the partial combiners: {steps([partial_work(side) for side in (1, 2, 4)])}")
    for kind in KINDS:
        *smaller, largest = (partial(emulated, scaled(side, *kind)) for side in (1, 2, 4))
        times_ms = [*medians_ms(3, *smaller), 1e3 * timeit(largest, number=1)]
        print(f"  {kind[0]}: {', '.join(f'{each / 1e3:.2f} s' for each in times_ms)}: {steps(times_ms)}", flush=True)


if __name__ == "__main__":
    against_the_plain_loop()
    against_a_users_mmse()
    growth()
