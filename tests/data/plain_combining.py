"""The SINR that the true channels and the combiners give, written plainly from docs/processing.md and docs/data.md.

It starts from the samples that the APs received in training. Antennas fade independently, and taps are uniform.
"""

import numpy as np

SIZE, PREFIX = 64, 16


class PlainCombining:
    """Channels and estimates have the shape (..., N, K, L, M)."""

    def __init__(self, step, snr_db, taps, antennas, is_pool):
        self.step, self.gain, self.taps = step, np.nan_to_num(10 ** (np.asarray(snr_db) / 10)), np.asarray(taps)
        self.ues, self.aps = self.gain.shape
        self.antennas, self.links = antennas, step.links
        self.serves = np.zeros(self.gain.shape, bool)
        self.serves[self.links["ue"], self.links["ap"]] = True
        self.sends = self.serves.any(axis=1)
        self.starts = self.links["offset"] * (PREFIX if is_pool else 1)

    def channels(self):
        channels = np.zeros((SIZE, self.ues, self.aps, self.antennas), complex)
        for ue, ap in np.argwhere(self.gain):
            channels[:, ue, ap] = np.fft.fft(self.step.true_cir(ue, ap), SIZE).T
        return channels

    def sinr(self, processing, lsfd=None):
        """Of the soft estimates over all subcarriers."""
        channels, noise = self.channels(), np.ones(self.aps)
        combiners = self.combiners(processing, *self.estimates(self.received_profiles()), noise)
        if lsfd:
            combiners = combiners * self.weights(processing, lsfd)[..., None]
        gains = np.einsum("nklm,nilm->nki", combiners.conj(), channels) * self.sends
        signal = gains.diagonal(axis1=1, axis2=2).real.mean(axis=0) ** 2
        total = np.sum(np.abs(gains) ** 2, axis=2) + np.sum(np.abs(combiners) ** 2, axis=3) @ noise
        return signal / (total.mean(axis=0) - signal)

    def quantised_sinr(self, bits, step, distortion, counts_it, symbols=400):
        """Of MMSE, by sending QPSK through a uniform quantiser, whose noise the combiner counts or not."""
        generator = np.random.default_rng(0)
        sent = generator.choice([-1, 1], (symbols, SIZE, self.ues, 2)) @ [1, 1j] / np.sqrt(2) * self.sends
        received = np.einsum("nklm,snk->snlm", self.channels(), sent)
        received += generator.standard_normal((*received.shape, 2)) @ [1, 1j] / np.sqrt(2)
        power = np.mean(np.abs(received) ** 2, axis=(1, 3), keepdims=True)
        cell = step * np.sqrt(power / 2)

        def rounded(reals):
            return (np.clip(np.floor(reals / cell), -(2 ** (bits - 1)), 2 ** (bits - 1) - 1) + 0.5) * cell

        restored = (rounded(received.real) + 1j * rounded(received.imag)) / (1 - distortion)
        noise = 1 + counts_it * power.mean(axis=0).ravel() * distortion / (1 - distortion)
        combiners = self.combiners("mmse", *self.estimates(self.received_profiles()), noise)
        soft = np.einsum("nklm,snlm->snk", combiners.conj(), restored)
        signal = np.mean(sent.conj() * soft, axis=(0, 1)).real ** 2
        return signal / (np.mean(np.abs(soft) ** 2, axis=(0, 1)) - signal)

    def received_profiles(self):
        """Shape (L, M, N)."""
        nu = np.arange(SIZE)
        spectra = [np.fft.fft(self.step.received(ap)[:, PREFIX:]) / np.sqrt(SIZE) for ap in range(self.aps)]
        return np.fft.ifft(np.array(spectra) / np.exp(-1j * np.pi * nu**2 / SIZE))

    def landings(self, ap):
        """For each UE that the AP hears, where its taps land."""
        in_slot = self.links["slot"].isin(self.links["slot"][self.links["ap"] == ap])
        pilots = set(zip(self.links["ue"][in_slot], self.starts[in_slot], strict=True))
        return {ue: (start + np.arange(self.taps[ue, ap])) % SIZE for ue, start in pilots if self.gain[ue, ap]}

    def estimates(self, profiles):
        """And the power of their errors, shape (K, L)."""
        found = np.zeros((*profiles.shape[:-3], SIZE, self.ues, self.aps, self.antennas), complex)
        errors = self.gain.copy()
        for ap in range(self.aps):
            power = np.full(SIZE, 1 / SIZE)
            for ue, delays in self.landings(ap).items():
                power[delays] += self.gain[ue, ap] / len(delays)
            for ue, delays in self.landings(ap).items():
                wiener = self.gain[ue, ap] / len(delays) / power[delays]
                found[..., ue, ap, :] = np.fft.fft(profiles[..., ap, :, :][..., delays] * wiener, SIZE).swapaxes(-1, -2)
                errors[ue, ap] *= 1 - wiener.mean()
        return found, errors

    def combiners(self, processing, estimates, errors, noise):
        combiners = estimates * self.serves[..., None]
        for ue in np.flatnonzero(self.sends) if processing != "mr" else ():
            own = np.flatnonzero(self.serves[ue])
            for aps in own[:, None] if processing in ("l-mmse", "lp-mmse") else [own]:
                counted = self.sends if processing in ("mmse", "l-mmse") else self.serves[:, aps].any(axis=1)
                floor = noise[aps] + errors[counted][:, aps].sum(axis=0) * (processing != "p-rzf")
                stacked = estimates[..., aps, :].reshape(*estimates.shape[:-2], -1)
                others = stacked[..., counted, :]
                system = np.diag(floor.repeat(self.antennas)) + others.swapaxes(-1, -2) @ others.conj()
                solved = np.linalg.solve(system, stacked[..., ue, :, None])
                combiners[..., ue, aps, :] = solved.reshape(*solved.shape[:-2], len(aps), -1)
        return combiners

    def weights(self, processing, lsfd, draws=300):
        """From whole channels and noise, drawn anew. Shape (K, L)."""
        weights, generator = np.ones(self.gain.shape, complex), np.random.default_rng(0)
        if lsfd == "none":
            return weights

        def normal(*shape):
            return generator.standard_normal((draws, *shape, 2)) @ [1, 1j] / np.sqrt(2)

        channels = np.zeros((draws, SIZE, self.ues, self.aps, self.antennas), complex)
        profiles = normal(self.aps, self.antennas, SIZE) / np.sqrt(SIZE)
        for ue, ap in np.argwhere(self.gain):
            taps = normal(self.antennas, self.taps[ue, ap]) * np.sqrt(self.gain[ue, ap] / self.taps[ue, ap])
            channels[:, :, ue, ap] = np.fft.fft(taps, SIZE).swapaxes(1, 2)
            if ue in self.landings(ap):
                profiles[:, ap][..., self.landings(ap)[ue]] += taps
        combiners = self.combiners(processing, *self.estimates(profiles), np.ones(self.aps))
        for ue in np.flatnonzero(self.sends):
            own = self.serves[ue]
            counted = self.sends if lsfd == "opt" else self.serves[:, own].any(axis=1)
            gains = np.einsum("dnlm,dnilm->dnil", combiners[:, :, ue, own].conj(), channels[:, :, :, own])
            second = np.einsum("dnil,dnij->lj", gains[:, :, counted], gains[:, :, counted].conj()) / (draws * SIZE)
            norms = np.sum(np.abs(combiners[:, :, ue, own]) ** 2, axis=3).mean(axis=(0, 1))
            weights[ue, own] = np.linalg.solve(second + np.diag(norms), gains[:, :, ue].mean(axis=(0, 1)))
        return weights
