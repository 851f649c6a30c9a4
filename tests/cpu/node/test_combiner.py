"""The combiners against one plain solve for each UE, with more UEs than antennas and with fewer."""

from itertools import product

import numpy as np
import pytest
from scipy.linalg import block_diag

from cfemu_cpu.node.combiner import Clustering, serving_groups
from cfemu_shared import limits, pieces
from cfemu_shared.chain.combiners import COMBINERS, Combining, mmse_combiner
from cfemu_shared.chain.statistics import disturbance_covariance
from cfemu_shared.errors import InputError
from tests.blocks.own import my_mmse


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


class Network:
    """Random estimates of this `amplitude`, some of which are missing. The last UE has the APs of the first."""

    def __init__(self, processing, ues, aps, antennas, samples=3, amplitude=30):
        generator = np.random.default_rng(ues)
        self.processing, combining = processing, COMBINERS.get(processing) or Combining(my_mmse)
        self.serves = generator.random((ues, aps)) < 0.3
        self.serves[0, :3] = True
        self.serves[-1] = self.serves[0]
        self.sends, estimated = self.serves.any(axis=1), self.serves | (generator.random((ues, aps)) < 0.6)
        self.estimates = amplitude * normal(generator, samples, ues, aps, antennas) * estimated[..., None]
        self.errors = np.array([covariances(generator, ues, antennas) for _ in range(aps)])
        self.noise = 1 + 9 * generator.random((aps, antennas))
        self.row = np.where(estimated, np.arange(ues * aps).reshape(ues, aps), -1)
        self.rows = np.pad(self.estimates.reshape(samples, -1, antennas), [(0, 0), (0, 1), (0, 0)])
        self.clustering = Clustering(combining, self.serves, self.sends, estimated, self.errors, self.noise)

    def assert_plain_solve(self, cluster):
        """Checks the combiners, and their gains with all UEs."""
        aps, (samples, ues, _, _) = cluster.aps, self.estimates.shape
        counted = self.serves[:, aps].any(axis=1) if self.processing in ("p-mmse", "p-rzf") else self.sends
        errors = self.errors[aps][:, counted].sum(axis=1) * (self.processing != "p-rzf")
        floor = np.diag(self.noise[aps].ravel()) + block_diag(*errors)
        probed = np.concatenate([cluster.suppressed, np.setdiff1d(range(ues), cluster.suppressed)])
        combiners, gains = cluster.combiners(self.rows, self.row, probed)
        assert np.array_equal(cluster.combiners(self.rows, self.row)[0], combiners)
        for sample, known in enumerate(self.estimates[:, :, aps].reshape(samples, ues, -1)):
            expected = np.linalg.solve(floor + known[counted].T @ known[counted].conj(), known[cluster.ues].T).T
            assert combiners[sample].reshape(expected.shape) == pytest.approx(expected, rel=1e-8, abs=1e-12)
            assert gains[sample] == pytest.approx(expected.conj() @ known[probed].T, rel=1e-8, abs=1e-10)


KINDS = ["mmse", "p-mmse", "p-rzf", "a user's"]


@pytest.mark.parametrize("processing", KINDS)
@pytest.mark.parametrize(("ues", "aps", "antennas"), [(1, 1, 1), (15, 5, 1), (12, 6, 3), (4, 7, 4)])
@pytest.mark.parametrize("samples", [1, 3, 4, 9])
def test_at_the_cpu(processing, ues, aps, antennas, samples):
    network = Network(processing, ues, aps, antennas, samples)
    found = network.clustering.clusters()
    assert sorted(np.concatenate([cluster.ues for cluster in found])) == np.flatnonzero(network.sends).tolist()
    for cluster in found:
        assert (network.serves[cluster.ues] == np.isin(range(aps), cluster.aps)).all()
        network.assert_plain_solve(cluster)


@pytest.mark.parametrize("processing", KINDS)
@pytest.mark.parametrize("antennas", [1, 3])
@pytest.mark.parametrize("at_once", [1, 2**20])
def test_any_set_of_a_ues_aps_is_a_system_of_its_own(monkeypatch, processing, antennas, at_once):
    monkeypatch.setattr(pieces, "_VALUES_AT_ONCE", at_once)
    network = Network(processing, 12, 6, antennas)
    ues, aps = serving_groups(network.serves)[0]
    chosen = np.array(list(product([False, True], repeat=len(aps)))[1:])
    found = list(network.clustering.subsets(ues, aps, chosen))
    assert [cluster.aps.tolist() for cluster in found] == [aps[each].tolist() for each in chosen]
    assert [cluster.operations for cluster in found] == network.clustering.operations(ues, aps, chosen).tolist()
    for cluster in found:
        network.assert_plain_solve(cluster)


@pytest.mark.parametrize(("ues", "antennas"), [(15, 1), (4, 4)])
def test_a_sample_gets_the_same_bits_in_any_batch(ues, antennas):
    network = Network("p-mmse", ues, 5, antennas, samples=7)
    cluster = network.clustering.clusters()[0]
    alone = [cluster.combiners(sample[None], network.row)[0][0] for sample in network.rows]
    assert np.array_equal(cluster.combiners(network.rows, network.row)[0], alone)


def test_links_of_120_db_are_zero_forced():
    network = Network("mmse", 4, 7, 4, amplitude=1e6)
    cluster = network.clustering.clusters()[0]
    _, gains = cluster.combiners(network.rows, network.row, cluster.suppressed)
    assert np.abs(gains - (cluster.ues[:, None] == cluster.suppressed)).max() < 1e-10


def test_a_users_combiner_counts_as_a_solve_over_all_antennas():
    ours, own = (Network(each, 1, 3, 8).clustering.clusters()[0] for each in ("mmse", "a user's"))
    assert ours.operations < 24**2 < 24**3 < own.operations


def test_a_users_combiner_is_refused_a_covariance_that_is_too_large(monkeypatch):
    monkeypatch.setattr(limits, "OWN_COMBINER_ANTENNAS", 23)
    network = Network("a user's", 1, 3, 8)
    with pytest.raises(InputError, match="24 antennas, and the limit for a combiner of your own is 23"):
        network.clustering.clusters()[0].combiners(network.rows, network.row)
