"""Blocks as a researcher would write them."""

import numpy as np


def my_mmse(estimates, covariance, wanted):
    gram = estimates.swapaxes(-1, -2) @ estimates.conj()
    combiners = np.linalg.solve(covariance + gram, estimates[..., wanted, :].swapaxes(-1, -2))
    return combiners.swapaxes(-1, -2)


def my_mmse_estimator(taps, channel, disturbance):
    return np.einsum("gmn,...gn->...gm", channel @ np.linalg.inv(channel + disturbance), taps)


def my_ls(taps, channel, disturbance):
    return taps
