"""A plain simulation of MMSE processing, written from docs/processing.md, on the signals of the matrix model.

It draws whole channels and noise, sends them through the samples, and estimates with one large matrix for each AP.
Every UE is rated in every draw, on every subcarrier, and no moment is taken in closed form.
"""

import itertools

import numpy as np

from cfemu_shared.world.channels import channel_model
from tests.cpu.instruments.matrix_model import WANTED, MatrixModel

# The best step and its distortion for a unit Gaussian, by bits. From Max, "Quantizing for Minimum Distortion".
QUANTISERS = {1: (1.596, 0.3634), 2: (0.9957, 0.1188), 3: (0.5860, 0.03744)}


def scattering(antennas, azimuth_rad, elevation_rad, spread_rad, nodes=60):
    """R of local scattering, by Gauss–Hermite quadrature over both angles."""
    x, weights = np.polynomial.hermite_e.hermegauss(nodes)
    phase = np.pi * np.outer(np.sin(azimuth_rad + spread_rad * x), np.cos(elevation_rad + spread_rad * x))
    apart = np.arange(antennas) - np.arange(antennas)[:, None]
    return np.exp(1j * apart[..., None, None] * phase) @ weights @ weights / weights.sum() ** 2


class PlainProcessing(MatrixModel):
    """Estimates and channels have the shape (draws, N, K, L, M)."""

    def __init__(self, scenario, power_dbm, taps, links, draws):
        super().__init__(scenario, power_dbm, taps)
        self.links, self.draws, self.settings = links, draws, scenario.spectral_efficiency
        self.antennas, self.is_pool = self.radio.antennas, scenario.scheduler.scheme in ("master-ap", "pool")
        self.is_central = self.settings.processing in ("mmse", "p-mmse", "p-rzf")
        self.bits = scenario.fronthaul.report_bits_per_tap // 2 if self.is_central else 0
        self.generator = np.random.default_rng(0)

    def rates(self, grants, training_symbols, unheard=(), cut_off=()):
        """Uplink and downlink, shape (2, K). The UEs hold `grants`, and the APs `unheard` lost their reports."""
        serves = np.zeros((self.ues, self.aps), bool)
        for link in self.links:
            serves[link["ue"], link["ap"]] = link["ap"] not in cut_off
        self.sends = serves.any(axis=1)
        self.serves = serves & ~np.isin(range(self.aps), unheard if self.is_central else ())
        _, estimates, errors, truly_known = self.train(grants, as_believed=False)
        variables = self.variables
        if self.is_central:
            combiners = self.central(estimates, errors)
            precoders = self.central_precoders(combiners)
        else:
            combiners = self.local(estimates, errors)
            precoders = self.local_precoders(combiners)
            combiners = combiners * self.decoding_weights()
        if self.settings.bound == "known-estimate":
            uplink = self.known_estimate(combiners, *truly_known)
        else:
            noise = np.sum(np.abs(combiners) ** 2, axis=(3, 4)).mean(axis=0)
            uplink = self.with_leaks(combiners, variables, noise, is_uplink=True)
        noise = 10 ** ((self.radio.tx_power_dbm - self.backoff_db - self.settings.ap_power_dbm) / 10)
        downlink = self.with_leaks(precoders, variables, noise, is_uplink=False)
        return (1 - training_symbols / self.settings.coherence_symbols) * np.array([uplink, downlink])

    def with_leaks(self, vectors, variables, noise, is_uplink):
        """`uatf`, where each subcarrier of each symbol goes through the link, one after the other."""
        links = [self.data_links(ap) for ap in range(self.aps)]
        strength = sum(np.abs(link).sum(axis=(0, 3, 4, 5)) for link in links)
        signal, total = np.zeros((2, len(self.nu), self.ues))
        for symbol, sent in np.argwhere(strength > 1e-9):
            reached = np.flatnonzero(sum(np.abs(link[:, symbol, sent]).sum(axis=(1, 2, 3)) for link in links) > 1e-9)
            by_ap = zip(variables, (link[reached, symbol, sent] for link in links), strict=True)
            channels = np.stack([np.tensordot(z[:, : link.shape[-1]], link, (1, 3)) for z, link in by_ap], axis=3)
            if is_uplink:
                gain = gains(vectors[:, reached], channels) * self.sends
            else:
                gain = gains(vectors[:, [sent]], channels).swapaxes(2, 3)
            total[reached] += np.sum(np.abs(gain) ** 2, axis=3).mean(axis=0)
            if symbol == WANTED and sent in reached:
                signal[sent] = np.abs(gain[:, reached.searchsorted(sent)].diagonal(axis1=1, axis2=2).mean(axis=0)) ** 2
        return np.log2(1 + ratio(signal, total - signal + noise)).mean(axis=0)

    def data_links(self, ap):
        """From the white variables of the channels. Shape (N received, symbols, N sent, K, M, variables)."""
        links = []
        for ue in range(self.ues):
            own = np.kron(self.through(ue, ap)[..., None, :], np.linalg.cholesky(self.correlation(ue, ap)))
            links.append(own[..., None, :, :] * (np.arange(self.ues) == ue)[:, None, None])
        return np.concatenate(links, axis=5)

    def train(self, grants, as_believed):
        """The channels, their estimates, C as the nodes take it, and the true mean and covariance for the taps."""
        shape = (self.draws, len(self.nu), self.ues, self.aps, self.antennas)
        channels, estimates, means = np.zeros((3, *shape), complex)
        errors, unknown = np.zeros((2, *shape[1:], self.antennas), complex)
        self.variables = []
        for ap in range(self.aps):
            expected_taps, expected_responses = self.linear_maps(ap, self.links, as_believed=True)
            taps, responses = self.linear_maps(ap, grants, as_believed)
            variables = self.generator.standard_normal((self.draws, taps.shape[1], 2)) @ [1, 1j] / np.sqrt(2)
            self.variables.append(variables)
            channels[:, :, :, ap] = np.tensordot(variables, responses, (1, 3))
            received, added_noise = self.quantised(variables @ taps.T, np.sum(np.abs(expected_taps) ** 2, axis=1))
            estimates[:, :, :, ap], errors[:, :, ap] = lmmse(expected_responses, expected_taps, added_noise, received)
            means[:, :, :, ap], unknown[:, :, ap] = lmmse(responses, taps, added_noise, received)
        return channels, estimates, errors, (means, unknown)

    def linear_maps(self, ap, grants, as_believed):
        """From white variables to the taps that the AP reads (taps·M, variables), and to H (N, K, M, variables)."""
        prefix = self.radio.subcarriers if as_believed else self.radio.cyclic_prefix
        slots = sorted({link["slot"] for link in self.links if self.is_pool or link["ap"] == ap})
        readers = [self.reader(ap, slot, prefix) for slot in slots]
        taps, responses = [], []
        for ue in range(self.ues):
            sent = {(grant["slot"], grant["offset"]) for grant in grants if grant["ue"] == ue}
            response, root = self.response(ue, ap, as_believed), np.linalg.cholesky(self.correlation(ue, ap))
            heard = [np.zeros((0, response.shape[1]))]
            for slot, reader in zip(slots, readers, strict=True):
                pilots = [self.samples(offset, prefix) for its_slot, offset in sent if its_slot == slot]
                signal = self.amplitude(ue, grants) * sum(pilots, np.zeros(reader.shape[1]))
                heard.append(reader @ self.arriving(signal, ue, ap, as_believed))
            taps.append(np.kron(np.vstack(heard), root))
            own = np.kron(response, root).reshape(len(self.nu), 1, self.antennas, -1)
            responses.append(own * (np.arange(self.ues) == ue)[:, None, None])
        for slot in slots:
            noise = [reader * (other == slot) for other, reader in zip(slots, readers, strict=True)]
            taps.append(np.kron(np.vstack(noise), np.eye(self.antennas)))
            responses.append(np.zeros((*responses[0].shape[:3], taps[-1].shape[1])))
        return np.hstack(taps), np.concatenate(responses, axis=3)

    def reader(self, ap, slot, prefix):
        """From the samples of a slot to the taps in the windows of all its pilots, each tap once."""
        size, symbols, rows = self.radio.subcarriers, self.radio.symbols, []
        widest = size if self.scenario.scheduler.scheme == "aps" else self.radio.cyclic_prefix
        for link in self.links:
            if link["slot"] == slot:
                window = self.fourier(np.arange(min(self.known_taps(link["ue"], ap), widest)))
                for row in np.linalg.pinv(self.pilot(link["offset"])[:, None] * window):
                    rows += [] if any(np.allclose(row, other) for other in rows) else [row]
        symbol = np.hstack([np.zeros((size, prefix)), self.fourier(self.nu) / np.sqrt(size)])
        return np.array(rows) @ np.tile(symbol, symbols) / symbols

    def known_taps(self, ue, ap):
        count = self.taps[ue, ap] if self.radio.profile == "uniform" else channel_model(self.radio).window
        return int(np.clip(count + self.radio.tap_error_mean, 1, self.radio.subcarriers))

    def channel(self, ue, ap, ideal):
        """The nodes take taps to fade independently, and know G as well as they are told."""
        delays, taps = super().channel(ue, ap, ideal)
        if not ideal:
            return delays, taps
        powers = np.sum(taps**2, axis=1)[8:-8]
        if self.radio.profile == "uniform":
            powers = np.full(self.known_taps(ue, ap), powers.sum() / self.known_taps(ue, ap))
        return np.arange(len(powers)), np.diag(np.sqrt(powers))

    def correlation(self, ue, ap):
        if self.radio.correlation == "none":
            return np.eye(self.antennas)
        network = self.scenario.network
        east, north = np.subtract(network.ue_positions[ue], network.ap_positions[ap])
        elevation = np.arcsin(network.ap_height_m / np.linalg.norm([east, north, network.ap_height_m]))
        return scattering(self.antennas, np.arctan2(north, east), elevation, np.radians(self.radio.angular_spread_deg))

    def quantised(self, taps, power):
        """The taps at their own scale again, and the noise that this has added."""
        if not self.bits:
            return taps, 0 * power
        (step, distortion), half, scale = QUANTISERS[self.bits], 2 ** (self.bits - 1), np.sqrt(power / 2)
        levels = (np.arange(-half, half) + 0.5) * step
        i, q = (levels[np.abs((part / scale)[..., None] - levels).argmin(axis=-1)] for part in (taps.real, taps.imag))
        return (i + 1j * q) * scale / (1 - distortion), power * distortion / (1 - distortion)

    def sharing_an_ap(self, ue):
        return self.serves[:, self.serves[ue]].any(axis=1)

    def central(self, estimates, errors):
        combiners = np.zeros_like(estimates)
        for ue in np.flatnonzero(self.serves.any(axis=1)):
            counted = self.sends if self.settings.processing == "mmse" else self.sharing_an_ap(ue)
            uncertain = errors * (self.settings.processing != "p-rzf")
            combiners[:, :, ue, self.serves[ue]] = mmse(estimates, uncertain, ue, self.serves[ue], counted)
        return combiners

    def local(self, estimates, errors):
        combiners = estimates * self.serves[..., None]
        for ue, ap in np.argwhere(self.serves) if self.settings.processing != "mr" else ():
            counted = self.sends if self.settings.processing == "l-mmse" else self.serves[:, ap]
            combiners[:, :, ue, [ap]] = mmse(estimates, errors, ue, [ap], counted)
        return combiners

    def decoding_weights(self):
        """From a training that goes as planned. Shape (N, K, L, 1)."""
        weights = np.ones((len(self.nu), self.ues, self.aps, 1), complex)
        if self.settings.lsfd == "none":
            return weights
        channels, estimates, errors, _ = self.train(self.links, as_believed=True)
        combiners = self.local(estimates, errors)
        for nu, ue in itertools.product(self.nu, np.flatnonzero(self.sends)):
            own, counted = self.serves[ue], self.sends if self.settings.lsfd == "opt" else self.sharing_an_ap(ue)
            combiner = combiners[:, nu, ue, own]
            gain = np.einsum("dlm,dilm->dil", combiner.conj(), channels[:, nu][:, :, own])
            second = np.einsum("dil,din->ln", gain[:, counted], gain[:, counted].conj()) / self.draws
            noise = np.diag(np.sum(np.abs(combiner) ** 2, axis=2).mean(axis=0))
            weights[nu, ue, own, 0] = np.linalg.solve(second + noise, gain[:, ue].mean(axis=0))
        return weights

    def local_precoders(self, combiners):
        root = self.serves * 10 ** (self.power_dbm / 20)
        return combiners * np.sqrt(ratio(ratio(root, root.sum(axis=0)), link_norms(combiners)))[..., None]

    def central_precoders(self, combiners):
        norms = link_norms(combiners)
        peak = ratio(norms.max(axis=1), norms.sum(axis=1))
        claim = ratio(np.ones(self.ues), np.sqrt(peak * np.sum(self.serves * 10 ** (self.power_dbm / 10), axis=1)))
        share = ratio(claim, np.max(self.serves * ((claim * peak) @ self.serves), axis=1))
        return combiners * np.sqrt(ratio(share, norms.sum(axis=1)))[:, None, None]

    def known_estimate(self, combiners, means, unknown):
        powers = np.abs(gains(combiners, means)) ** 2 * self.sends
        floor = np.eye(self.antennas) + unknown[:, self.sends].sum(axis=1)
        rest = np.einsum("dnklm,nlmj,dnklj->dnk", combiners.conj(), floor, combiners).real
        signal = powers.diagonal(axis1=2, axis2=3)
        return np.log2(1 + ratio(signal, powers.sum(axis=3) - signal + rest)).mean(axis=(0, 1))


def lmmse(responses, taps, added_noise, received):
    """The estimates (draws, N, K, M), and the covariance of their errors (N, K, M, M)."""
    cross = responses @ taps.conj().T
    filters = cross @ np.linalg.inv(taps @ taps.conj().T + np.diag(added_noise))
    return np.tensordot(received, filters, (1, 3)), responses @ adjoint(responses) - filters @ adjoint(cross)


def mmse(estimates, errors, ue, aps, counted):
    """v = (I + Σ ĥ·ĥᴴ + C)⁻¹·ĥ_k over the UEs that are `counted`. Shape (draws, N, `aps`, M)."""
    known, blocks = estimates[:, :, :, aps], errors[:, counted][:, :, aps].sum(axis=1)
    stacked = known.reshape(*known.shape[:3], -1)
    size = stacked.shape[-1]
    floor = np.eye(size) + np.einsum("ab,namj->nambj", np.eye(blocks.shape[1]), blocks).reshape(-1, size, size)
    system = floor + stacked[:, :, counted].swapaxes(2, 3) @ stacked[:, :, counted].conj()
    return np.linalg.solve(system, stacked[:, :, ue, :, None]).reshape(known[:, :, ue].shape)


def gains(combiners, channels):
    """v_kᴴ·h_i. Shape (draws, N, k, i)."""
    rows, columns = (each.reshape(*each.shape[:3], -1) for each in (combiners, channels))
    return rows.conj() @ columns.swapaxes(2, 3)


def uatf(gain, noise):
    signal = np.abs(gain.diagonal(axis1=2, axis2=3).mean(axis=0)) ** 2
    return np.log2(1 + ratio(signal, np.sum(np.abs(gain) ** 2, axis=3).mean(axis=0) - signal + noise)).mean(axis=0)


def link_norms(combiners):
    return np.sum(np.abs(combiners) ** 2, axis=4).mean(axis=(0, 1))


def adjoint(matrices):
    return matrices.conj().swapaxes(-1, -2)


def ratio(above, below):
    return np.divide(above, below, out=np.zeros(np.broadcast(above, below).shape), where=below > 0)
