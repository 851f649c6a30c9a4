"""Checks that refuse a spectral efficiency which would be wrong, or too large to compute."""

import math

from cfemu_cpu.instruments.spectral.trained import TrainedRound
from cfemu_shared import limits
from cfemu_shared.errors import InputError
from cfemu_shared.scenario import Scenario
from cfemu_shared.world.channels import ChannelModel

_USE_UATF = 'spectral_efficiency.bound: "known-estimate" holds only if the estimates are what the CPU believes, but'


def require_ratable(scenario: Scenario, model: ChannelModel) -> None:
    """Refuses, before the first round, statistics that are too large and a bound that cannot hold."""
    settings, radio, network = scenario.spectral_efficiency, scenario.radio, scenario.network
    if settings and settings.bound == "own-estimate" and model.longest_channel > radio.cyclic_prefix:
        raise InputError(
            f'spectral_efficiency.bound: "own-estimate" does not cover channels of {model.longest_channel} taps, '
            'which outlast the prefix. Raise radio.cyclic_prefix, or use "uatf"'
        )
    if settings is None or scenario.has_plain_mr:
        return
    require_room(network.ues * (network.aps * radio.antennas**2 + network.ues))
    if settings.bound == "known-estimate" and model.longest_channel > radio.cyclic_prefix:
        raise InputError(
            f"{_USE_UATF} channels of {model.longest_channel} taps outlast the prefix. "
            'Raise radio.cyclic_prefix, or use "uatf"'
        )


def require_expected_pilots(trained: TrainedRound, one_pilot_a_ue: bool) -> None:
    if not (one_pilot_a_ue and trained.has_expected_pilots):
        what = "the UEs do not send the planned pilots" if one_pilot_a_ue else "an AP hears two pilots of one UE"
        raise InputError(f'{_USE_UATF} in round {trained.air.round_index} {what}. Use "uatf"')


def require_exact_arithmetic(trained: TrainedRound) -> None:
    """Refuses an SNR so high that double precision no longer resolves the noise beside the signal."""
    if (strongest := float(trained.gain.max())) > 10 ** (limits.RATED_SNR_DB / 10):
        raise InputError(
            f"spectral_efficiency: a link is {10 * math.log10(strongest):.0f} dB over the noise, and this processing "
            f"allows {limits.RATED_SNR_DB} dB: check the powers and radio.noise_dbm"
        )


def require_room(values: int) -> None:
    if values > limits.RATE_VALUES:
        raise InputError(
            f"spectral_efficiency: the statistics of this network take {values:,} values, and the limit is "
            f"{limits.RATE_VALUES:,}: use fewer UEs, APs or antennas"
        )


def require_time(operations: int) -> None:
    if operations > limits.RATE_OPERATIONS:
        raise InputError(
            f"spectral_efficiency: a round would take {operations:.1e} multiplications, and the limit is "
            f"{limits.RATE_OPERATIONS:.0e}: use fewer draws, fewer APs for each UE, or a smaller network"
        )
