"""Spectral efficiency with maximum-ratio processing, from the estimates that a round really yields."""

from cfemu_cpu.instruments.spectral.bound import spectral_efficiency

__all__ = ["spectral_efficiency"]
