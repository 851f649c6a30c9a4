"""Both ways to sum convolutions, against `np.convolve`."""

from dataclasses import replace

import numpy as np
import pytest

from cfemu_shared.world import convolution
from cfemu_shared.world.convolution import Convolutions

LISTENERS = 30
WAYS = pytest.mark.parametrize("way", [Convolutions.in_time, Convolutions.by_fft])
SHAPES = pytest.mark.parametrize(("antennas", "taps", "samples"), [(1, 15, 80), (3, 1, 11), (1, 1, 5), (2, 32, 7)])


def random_terms(antennas, taps, samples):
    """Some listeners hear nobody, and most senders are heard by several."""
    rng = np.random.default_rng(taps)
    listener = np.arange(LISTENERS).repeat(rng.integers(0, 12, LISTENERS))
    responses = rng.standard_normal((50, antennas, taps, 2)) @ [1, 1j]
    sent = (rng.standard_normal((20, samples, 2)) @ [1, 1j]).astype(np.complex64)
    sender, link = rng.integers(20, size=len(listener)), rng.integers(50, size=len(listener))
    return Convolutions(listener, sender, link, responses, lambda rows: sent[rows], samples)


@WAYS
@SHAPES
@pytest.mark.parametrize("sent_at_once", [1, 200, 2**18])
def test_a_sum_is_that_of_plain_convolutions(monkeypatch, way, antennas, taps, samples, sent_at_once):
    monkeypatch.setattr(convolution, "_SENT_SAMPLES_AT_ONCE", sent_at_once)
    terms, length = random_terms(antennas, taps, samples), samples + taps - 1
    expected = np.zeros((LISTENERS, antennas, length), dtype=complex)
    for listener, sender, link in zip(terms.listener, terms.sender, terms.link, strict=True):
        expected[listener] += [np.convolve(h, terms.signals(sender)) for h in terms.impulse_responses[link]]
    assert np.abs(way(terms, LISTENERS)[..., :length] - expected).max() < 1e-12


@WAYS
@SHAPES
def test_a_listener_alone_gets_the_same_bits(way, antennas, taps, samples):
    terms = random_terms(antennas, taps, samples)
    for listener, together in enumerate(way(terms, LISTENERS)):
        own = terms.listener == listener
        alone = replace(terms, listener=0 * terms.listener[own], sender=terms.sender[own], link=terms.link[own])
        assert np.array_equal(way(alone, 1)[0], together)
