"""The combiners against one plain solve for each UE, with more UEs than antennas and with fewer."""

import numpy as np
import pytest

from cfemu_cpu.node.combiner import Clustering
from cfemu_shared.chain.combiners import COMBINERS, mmse_combiner
from cfemu_shared.chain.statistics import disturbance_covariance


def normal(generator, *shape):
    return generator.standard_normal((*shape, 2)) @ [1, 1j]


def covariances(generator, count, antennas):
    roots = normal(generator, count, antennas, antennas)
    return roots @ roots.conj().swapaxes(1, 2)


@pytest.mark.parametrize(("ues", "antennas"), [(1, 1), (7, 3), (3, 3), (2, 8)])
def test_at_an_ap(ues, antennas):
    generator, served = np.random.default_rng(ues), max(ues - 1, 1)
    estimates, errors = 10 * normal(generator, 5, ues, antennas), covariances(generator, ues, antennas)
    found = mmse_combiner(estimates, disturbance_covariance(errors), np.arange(served))
    for draw, known in enumerate(estimates):
        system = np.eye(antennas) + sum(np.outer(h, h.conj()) + error for h, error in zip(known, errors, strict=True))
        assert found[draw] == pytest.approx(known[:served] @ np.linalg.inv(system).T, rel=1e-9)


@pytest.mark.parametrize("processing", ["mmse", "p-mmse", "p-rzf"])
@pytest.mark.parametrize(("ues", "aps", "antennas"), [(1, 1, 1), (15, 5, 1), (12, 6, 3), (4, 7, 4)])
def test_at_the_cpu(processing, ues, aps, antennas):
    generator = np.random.default_rng(ues)
    serves = generator.random((ues, aps)) < 0.3
    serves[0, 0] = True
    serves[-1] = serves[0]
    sends, estimated = serves.any(axis=1), serves | (generator.random((ues, aps)) < 0.6)
    estimates = 30 * normal(generator, 3, ues, aps, antennas) * estimated[..., None]
    errors = np.array([covariances(generator, ues, antennas) for _ in range(aps)])
    noise = 1 + 9 * generator.random(aps)
    row = np.where(estimated, np.arange(ues * aps).reshape(ues, aps), -1)

    found = {}
    for cluster in Clustering(COMBINERS[processing], serves, sends, estimated, errors, noise[:, None]).clusters():
        combiners = cluster.combiners(estimates.reshape(3, -1, antennas), row)
        found |= dict(zip(cluster.ues, combiners.swapaxes(0, 1), strict=True))
    assert sorted(found) == np.flatnonzero(sends).tolist()
    for ue, combiners in found.items():
        own = np.flatnonzero(serves[ue])
        counted = np.flatnonzero(sends if processing == "mmse" else serves[:, own].any(axis=1))
        floor = np.diag(noise[own].repeat(antennas)).astype(complex)
        for place, ap in enumerate(own if processing != "p-rzf" else ()):
            block = slice(place * antennas, (place + 1) * antennas)
            floor[block, block] += errors[ap][counted].sum(axis=0)
        for combiner, known in zip(combiners, estimates[:, :, own].reshape(3, ues, -1), strict=True):
            expected = np.linalg.solve(floor + known[counted].T @ known[counted].conj(), known[ue])
            assert combiner.ravel() == pytest.approx(expected, rel=1e-8, abs=1e-12)
