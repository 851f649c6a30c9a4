"""The plain simulation of the rates, with data at other powers than the pilots. Written from docs/power.md."""

import numpy as np

from tests.cpu.instruments.plain_processing import PlainProcessing, link_norms, ratio


class PlainPowers(PlainProcessing):
    def rates_at(self, grants, training_symbols, sent, planned, link_mw, at_aps=None, unheard=()):
        """Uplink and downlink, shape (2, K), where the APs spend `link_mw` (K, L).

        The UEs have the shares `sent` of their full powers, the CPU believes in `planned`, and APs in `at_aps` (K, L).
        """
        serves = np.zeros((self.ues, self.aps), bool)
        serves[[link["ue"] for link in self.links], [link["ap"] for link in self.links]] = True
        self.sends, self.serves = serves.any(axis=1), serves & ~np.isin(range(self.aps), unheard)
        self.planned, self.believed = planned, planned[:, None] if at_aps is None else at_aps
        _, estimates, errors, (means, unknown) = self.train(grants, as_believed=False)
        variables, ap_mw = self.variables, 10 ** (self.settings.ap_power_dbm / 10)
        form = self.central if self.is_central else self.local

        full = form(estimates, errors)
        precoders = full * np.sqrt(ratio(link_mw / ap_mw, link_norms(full)))[..., None]
        noise = 10 ** ((self.radio.tx_power_dbm - self.backoff_db) / 10) / ap_mw
        downlink = self.with_leaks(precoders, variables, noise, is_uplink=False)

        combiners = form(*self.as_data(estimates, errors)) * (1 if self.is_central else self.decoding_weights())
        if self.settings.bound == "known-estimate":
            uplink = self.known_estimate(combiners, *scaled(means, unknown, sent[:, None]))
        else:
            # `with_leaks` multiplies each UE's channel by this.
            self.sends = self.sends * np.sqrt(sent)
            noise = np.sum(np.abs(combiners) ** 2, axis=(3, 4)).mean(axis=0)
            uplink = self.with_leaks(combiners, variables, noise, is_uplink=True)
        return (1 - training_symbols / self.settings.coherence_symbols) * np.array([uplink, downlink])

    def train(self, grants, as_believed):
        """Only the LSFD weights ask for the believed training, and they are for the planned powers."""
        channels, estimates, errors, truth = super().train(grants, as_believed)
        if not as_believed:
            return channels, estimates, errors, truth
        return channels * np.sqrt(self.planned)[:, None, None], *self.as_data(estimates, errors), truth

    def as_data(self, estimates, errors):
        return (estimates, errors) if self.settings.processing == "mr" else scaled(estimates, errors, self.believed)


def scaled(channels, covariances, share):
    """`share` has the shape (K, L or 1)."""
    return channels * np.sqrt(share)[..., None], covariances * share[..., None, None]
