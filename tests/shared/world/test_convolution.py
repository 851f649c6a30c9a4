"""Both ways to sum convolutions, against `np.convolve`."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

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
@pytest.mark.parametrize("at_once", [1, 2500, 2**18])
def test_a_sum_is_that_of_plain_convolutions(monkeypatch, way, antennas, taps, samples, at_once):
    monkeypatch.setattr(convolution, "_MULTIPLICATIONS_AT_ONCE", at_once)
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


CROWDED = """
import hashlib
from tests.shared.world.test_convolution import random_terms, replace
for shape in [(2, 15, 80), (1, 1, 2000), (4, 1, 11), (1, 2, 640)]:
    terms = random_terms(*shape)
    print(hashlib.sha256(replace(terms, listener=0 * terms.listener).sums(1)).hexdigest())
"""


def test_the_threads_of_blas_change_no_bit():
    """A host has one, and a run in the user's process has as many as there are cores."""

    def digests(threads):
        environment, root = os.environ | {"OPENBLAS_NUM_THREADS": threads}, Path(__file__).parents[3]
        return subprocess.check_output([sys.executable, "-c", CROWDED], env=environment, cwd=root, timeout=120)

    assert digests("1") == digests("2")
