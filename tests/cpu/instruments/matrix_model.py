"""A plain model of the rates of one round, written from docs/processing.md. It draws nothing.

Channels and noise are linear in independent CN(0, 1) variables, and so is each estimate. Every signal is therefore
a matrix with a column for each variable, and a second moment is a sum along a row. It shares only the paths of the
exponential and TDL profiles with the product.
"""

import numpy as np

from cfemu_shared.world.channels import channel_model

# The symbol of data that is rated, between its neighbours.
SYMBOLS, WANTED = 3, 1


class MatrixModel:
    """`power_dbm` and `taps` are K×L. Links and grants are rows with `ap`, `ue`, `offset` and `slot`."""

    def __init__(self, scenario, power_dbm, taps):
        self.scenario, self.radio = scenario, scenario.radio
        self.power_dbm, self.taps = np.array(power_dbm, float), np.array(taps)
        self.ues, self.aps = self.power_dbm.shape
        excess_db = np.maximum(self.power_dbm.max(axis=1) - self.radio.power_target_dbm, 0)
        self.backoff_db = self.radio.power_control * excess_db
        self.nu = np.arange(self.radio.subcarriers)

    def rates(self, links, grants, training_symbols):
        """Uplink and downlink, shape (2, K)."""
        settings, antennas = self.scenario.spectral_efficiency, self.radio.antennas
        power, estimates = self.estimates(links, grants)
        ideal_power, ideal_estimates = self.estimates(links, links, ideal=True)
        root, combiner, precoder = np.zeros((3, self.ues, self.aps))
        for link in links:
            root[link["ue"], link["ap"]] = 10 ** (self.power_dbm[link["ue"], link["ap"]] / 20)
        for k, ap in zip(*root.nonzero(), strict=True):
            cross = np.sum(ideal_estimates[k, ap, k].conj() * self.response(k, ap, ideal=True), axis=1)
            combiner[k, ap] = cross.real.mean() / ideal_power[k, ap].mean()
            precoder[k, ap] = np.sqrt(root[k, ap] / root[:, ap].sum() / (antennas * power[k, ap].mean()))
        through = [[self.through(i, ap) for i in range(self.ues)] for ap in range(self.aps)]
        heard = np.array([[np.sum(np.abs(each) ** 2, axis=3) for each in row] for row in through])

        def gains(weight, at):
            """|E g|² of the wanted symbol and Σ E|g|² of all, for g = Σ_l w_kl·Ĥ_klᴴ·A_il. Shapes (k, i, N).

            Ĥ is that of the subcarrier `at`: "n" which receives, or "m" which was sent.
            """
            mean = np.zeros((self.ues, self.ues, *heard.shape[2:]), complex)
            for (k, ap, i), estimate in estimates.items():
                mean[k, i] += antennas * weight[k, ap] * np.einsum(f"{at}v,nsmv->nsm", estimate.conj(), through[ap][i])
            coherent = np.abs(mean) ** 2
            scattered = antennas * np.einsum(f"kl,kl{at},linsm->kin", weight**2, power, heard)
            return coherent[:, :, self.nu, WANTED, self.nu], coherent.sum(axis=(3, 4)) + scattered

        served, sinr = root.any(axis=1), np.zeros((2, self.ues, len(self.nu)))
        (up_mean, up_square), (down_mean, down_square) = gains(combiner, "n"), gains(precoder, "m")
        for k in np.flatnonzero(served):
            noise = antennas * combiner[k] ** 2 @ power[k]
            sinr[0, k] = up_mean[k, k] / (up_square[k, served].sum(axis=0) - up_mean[k, k] + noise)
            noise = 10 ** ((self.radio.tx_power_dbm - self.backoff_db[k] - settings.ap_power_dbm) / 10)
            sinr[1, k] = down_mean[k, k] / (down_square[:, k].sum(axis=0) - down_mean[k, k] + noise)
        return (1 - training_symbols / settings.coherence_symbols) * np.log2(1 + sinr).mean(axis=2)

    def estimates(self, links, grants, ideal=False):
        """E|Ĥ_kl|² as (k, l, N), and by (k, l, i) what Ĥ_kl has of UE i's channel. `ideal` is what the APs expect."""
        power, estimates = np.zeros((self.ues, self.aps, len(self.nu))), {}
        prefix = self.radio.subcarriers if ideal else self.radio.cyclic_prefix
        for link in links:
            k, ap, receiver = link["ue"], link["ap"], self.receiver(link, prefix)
            power[k, ap] = row_power(receiver)
            for i in range(self.ues):
                offsets = {grant["offset"] for grant in grants if (grant["ue"], grant["slot"]) == (i, link["slot"])}
                if offsets:
                    sent = self.amplitude(i, grants) * sum(self.samples(offset, prefix) for offset in offsets)
                    estimates[k, ap, i] = receiver @ self.arriving(sent, i, ap, ideal)
                    power[k, ap] += row_power(estimates[k, ap, i])
        return power, estimates

    def through(self, ue, ap):
        """A plain OFDM link, with the common phase taken out. Shape (N received, SYMBOLS sent, N sent, paths)."""
        size, prefix = self.radio.subcarriers, self.radio.cyclic_prefix
        start, columns = WANTED * (size + prefix), []
        for values in np.eye(SYMBOLS * size).reshape(-1, SYMBOLS, size):
            bodies = np.fft.ifft(values, norm="ortho")
            arrived = self.arriving(np.hstack([bodies[:, -prefix:], bodies]).ravel(), ue, ap, ideal=False)
            columns.append(np.fft.fft(arrived[start + prefix :][:size], axis=0, norm="ortho"))
        epsilon = per_ue(self.radio.carrier_offset_hz, ue) / self.radio.subcarrier_spacing_hz
        return np.stack(columns, axis=1).reshape(size, SYMBOLS, size, -1) * np.exp(-2j * np.pi * epsilon * start / size)

    def amplitude(self, ue, grants):
        sent = {(grant["slot"], grant["offset"]) for grant in grants if grant["ue"] == ue}
        return len(sent) ** -0.5 if sent and self.radio.pilot_energy == "per-ue" else 1

    def pilot(self, offset):
        radio, scheme = self.radio, self.scenario.scheduler.scheme
        size, combs = radio.subcarriers, radio.subcarriers // radio.cyclic_prefix
        base = np.exp(-1j * np.pi * self.nu * (self.nu + size % 2) / size)
        if scheme == "ci":
            return base * (self.nu % combs == offset)
        shift = offset % combs * radio.cyclic_prefix if scheme in ("master-ap", "pool") else offset
        return base * np.exp(-2j * np.pi * self.nu * shift / size)

    def samples(self, offset, prefix):
        body = np.fft.ifft(self.pilot(offset), norm="ortho")
        return np.tile(np.concatenate([body[-prefix:], body]), self.radio.symbols)

    def receiver(self, link, prefix):
        """The least-squares fit of the link's taps to the mean of the symbols. Shape (N, samples)."""
        size, symbols = self.radio.subcarriers, self.radio.symbols
        symbol = np.hstack([np.zeros((size, prefix)), self.fourier(self.nu) / np.sqrt(size)])
        window = self.fourier(np.arange(link["taps"]))
        return (
            window @ np.linalg.pinv(self.pilot(link["offset"])[:, None] * window) @ np.tile(symbol, symbols) / symbols
        )

    def channel(self, ue, ap, ideal):
        """The delay of each tap, and the taps with a column for each path."""
        count, late = self.taps[ue, ap], 0 if ideal else per_ue(self.radio.timing_error_samples, ue)
        paths = (
            np.eye(count) / np.sqrt(count) if self.radio.profile == "uniform" else channel_model(self.radio).path_taps
        )
        t = np.arange(-8, 9) - late
        pulse = np.sinc(t) * np.sinc(t / 3) * (np.abs(t) < 3)
        taps = np.array([np.convolve(path, pulse / np.linalg.norm(pulse)) for path in paths]).T
        gain_db = self.power_dbm[ue, ap] - self.backoff_db[ue] - self.radio.noise_dbm
        return np.arange(len(taps)) - 8, taps * 10 ** (gain_db / 20)

    def response(self, ue, ap, ideal=False):
        delays, taps = self.channel(ue, ap, ideal)
        return self.fourier(delays) @ taps

    def arriving(self, sent, ue, ap, ideal):
        """A linear convolution, after a carrier offset whose phase is 0 in the middle of the first symbol."""
        radio, n = self.radio, np.arange(len(sent))
        epsilon = 0 if ideal else per_ue(radio.carrier_offset_hz, ue) / radio.subcarrier_spacing_hz
        middle = radio.cyclic_prefix + (radio.subcarriers - 1) / 2
        sent = sent * np.exp(2j * np.pi * epsilon * (n - middle) / radio.subcarriers)
        delays, taps = self.channel(ue, ap, ideal)
        source = n[:, None] - delays
        return np.where((source >= 0) & (source < len(sent)), sent[source % len(sent)], 0) @ taps

    def fourier(self, delays):
        return np.exp(-2j * np.pi * np.outer(self.nu, delays) / self.radio.subcarriers)


def row_power(matrix):
    return np.sum(np.abs(matrix) ** 2, axis=1)


def per_ue(setting, ue):
    return setting[ue] if setting else 0
