"""The nearest name: offered for a near miss, and not for a word that has nothing to do with any."""

import re

import pytest
from typer.testing import CliRunner

import cfemu
from cfemu.cli.commands import app
from cfemu_shared.problems import known_fields
from cfemu_shared.scenario import Scenario, parse_scenario

KEYS = [key for key, _ in known_fields(Scenario, in_lists=False)]
# What a wireless engineer might try, and no key stands for under a name like it. The lists are model-labelled.
UNRELATED = """
    radio.bandwidth radio.bandwidth_mhz radio.fading radio.rayleigh radio.nakagami_m radio.mimo radio.beamforming
    radio.codebook radio.polarization radio.numerology radio.waveform radio.fft_size radio.duplex radio.mcs radio.harq
    radio.interference radio.channel_model radio.gain_db radio.temperature radio.pilot_length radio.wavelength
    radio.penetration_loss_db radio.coding_rate radio.array radio.tilt_deg radio.cqi radio.band radio.rank
    network.cells network.sectors network.layout network.density network.radius_m network.isd_m network.indoor
    network.base_stations network.clusters network.grid network.floors network.size network.relays
    scheduler.foo scheduler.fairness scheduler.round_robin scheduler.priority scheduler.weights scheduler.qos
    scheduler.alpha scheduler.policy scheduler.iterations scheduler.tti scheduler.algorithm scheduler.max_users
    control.protocol control.cost control.period_ms control.overhead control.mtu
    fronthaul.fiber fronthaul.ecpri fronthaul.capacity fronthaul.compression fronthaul.hops
    timing.slot timing.frame_ms timing.sync mobility.model mobility.heading mobility.pause_s mobility.waypoints
    data.traffic data.coding data.ldpc data.payload data.packet_size data.load power.budget power.efficiency
    power.battery power.circuit_mw spectral_efficiency.target spectral_efficiency.outage
    channel traffic simulation output verbose title ris cells fading xyzzy
"""
NEAR = {
    "radio.snr": "radio.snr_db",
    "radio.noise": "radio.noise_dbm",
    "mobility.speed": "mobility.speed_mps",
    "mobility.speed_kmh": "mobility.speed_mps",
    "radio.carrier_ghz": "radio.carrier_hz",
    "radio.carrier_frequency": "radio.carrier_hz",
    "radio.tx_power_mw": "radio.tx_power_dbm",
    "radio.sinr_db": "radio.snr_db",
    "radio.rician": "network.rician_k_db",
    "radio.rician_k": "network.rician_k_db",
    "radio.rician_k_db": "network.rician_k_db",
    "network.ricean_k": "network.rician_k_db",
    "network.rician_factor": "network.rician_k_db",
    "channel.shadowing_db": "radio.shadowing_db",
    "network.antennas": "radio.antennas",
    "radio.pilots": "scheduler.pilots",
    "radio.modulation": "data.modulation",
    "radio.pathloss": "radio.path_loss",
    "radio.txPower": "radio.tx_power_dbm",
    "radio.shadow": "radio.shadowing_db",
    "radio.exponent": "radio.path_loss_exponent",
    "radio.num_antennas": "radio.antennas",
    "network.num_aps": "network.aps",
    "network.users": "network.ues",
    "network.height": "network.ap_height_m",
    "fronthaul.delay": "fronthaul.delay_ms",
    "fronthaul.trunk.delay": "fronthaul.trunk.delay_ms",
    "network.tx_power_dbm": "radio.tx_power_dbm",
    "rouns": "rounds",
    "radio_snr_db": "radio.snr_db",
    "snr": "radio.snr_db",
    "speed": "mobility.speed_mps",
}


def complaint(key):
    values = 1
    for name in reversed(key.split(".")):
        values = {name: values}
    try:
        parse_scenario(values)
    except cfemu.InputError as error:
        return str(error)
    return ""


def offered(key):
    found = re.search(r"the nearest known key is (\S+)", complaint(key))
    return found and found[1]


def typos_of(name):
    """The name with its middle letter dropped, doubled, replaced, and swapped with the next."""
    at = (len(name) - 1) // 2
    before, own, after = name[:at], name[at], name[at + 1 :]
    return [before + rest for rest in (after, own + own + after, "q" + after, after[0] + own + after[1:])]


SLIPS = {
    "a typo": typos_of,
    "no unit": lambda name: [re.sub(r"_(dbm?|m|ms|ns|hz|mbps|mps|deg|kb)$", "", name)],
    "capitals": lambda name: [name.upper()],
    "no underscores": lambda name: [name.replace("_", "-"), name.replace("_", "")],
}


@pytest.mark.parametrize("slip", SLIPS.values(), ids=SLIPS)
def test_a_slip_in_any_key_leads_back_to_it(slip):
    parts = [key.rpartition(".") for key in KEYS]
    meant = {section + dot + wrong: section + dot + name for section, dot, name in parts for wrong in slip(name)}
    meant = {wrong: key for wrong, key in meant.items() if wrong not in KEYS}
    assert len(meant) > 40
    assert {wrong: offered(wrong) for wrong in meant} == meant


def test_a_key_in_the_wrong_section_leads_to_its_own():
    names = [key.rpartition(".")[2] for key in KEYS]
    meant = {f"timing.{name}": key for key, name in zip(KEYS, names, strict=True) if names.count(name) == 1}
    meant = {wrong: key for wrong, key in meant.items() if "." in key and wrong != key}
    assert len(meant) > 40
    assert {wrong: offered(wrong) for wrong in meant} == meant


def test_a_key_with_other_words_is_helped():
    assert {wrong: offered(wrong) for wrong in NEAR} == NEAR


def test_an_unrelated_key_is_offered_none():
    assert [key for key in UNRELATED.split() if "no known key is like it" not in complaint(key)] == []


@pytest.mark.parametrize(
    ("settings", "ending"),
    [
        ({"network.path_los_db": 1}, "the nearest known key is network.path_loss_db"),
        (
            {"events": [{"round": 1, "colour": 1}]},
            "like it. The keys are round, ap, target, ue, link, state, position_m, set",
        ),
    ],
)
def test_keys_outside_the_sections(settings, ending):
    with pytest.raises(cfemu.InputError, match=f"{ending}$"):
        cfemu.Scenario.load("paper", settings)


@pytest.mark.parametrize(
    ("arguments", "ending"),
    [
        ("run --plot", "No such option: --plot"),
        ("sweep --drop 3", "(Possible options: --drops)"),
        ("--verison", "(Possible options: --version)"),
        ("swep", "No such command 'swep'. Did you mean 'sweep'?"),
        ("serial", "No such command 'serial'."),
    ],
)
def test_flags_and_commands(arguments, ending):
    result = CliRunner().invoke(app, arguments)
    assert result.exit_code == 2
    assert result.output.rstrip().endswith(ending)
