"""What a plot calls each metric and each scenario key: words and a unit."""

import re
from dataclasses import dataclass, replace
from typing import Self

_PREFIXES = {"G": 1e9, "M": 1e6, "k": 1e3}
_PREFIXED_UNITS = ("bit", "bit/s", "Hz")
# The units of names that the tables cannot know, such as that of a user's own axis.
_UNIT_OF_SUFFIX = {
    **{unit.lower(): unit for unit in ("dB", "dBm", "mW", "Hz", "m", "s", "ms", "ns")},
    **{"mps": "m/s", "bps": "bit/s", "mbps": "Mbit/s", "deg": "degrees"},
}
_CAUSES = ("outage", "loss", "propagation", "queue", "jitter")

METRICS = {
    "links": "Planned links",
    "unserved_ues": "Unserved UEs",
    "connectivity_avg": "Mean connectivity (APs per UE)",
    "connectivity_p5": "5th-percentile connectivity (APs per UE)",
    "jain": "Jain's fairness index",
    "training_symbols": "Training length (symbols)",
    "operations": "Scheduler operations per round",
    "links_below_threshold": "Links below the threshold",
    "links_added": "Links added per round",
    "links_dropped": "Links dropped per round",
    "offsets_changed": "Offsets changed per round",
    "handovers": "Handovers per round",
    "working_links": "Working links",
    "working_connectivity_avg": "Mean working connectivity (APs per UE)",
    "working_unserved_ues": "UEs without a working link",
    "aps_down": "APs that are down",
    "ues_down": "UEs that are down",
    "mse": "Normalised MSE",
    "mse_median": "Median normalised MSE",
    "mse_theory": "Normalised MSE in theory",
    "mse_planned": "Normalised MSE of all planned links",
    "silent_links": "Silent links",
    "stale_links": "Stale links",
    "unreleased_links": "Unreleased links",
    "unallocated_links": "Unallocated links",
    "outdated_links": "Outdated links",
    "reports_missing": "Missing reports per round",
    "se_uplink_avg": "Mean uplink SE (bit/s/Hz)",
    "se_uplink_p5": "5th-percentile uplink SE of a round (bit/s/Hz)",
    "se_uplink_p5_pooled": "5th-percentile uplink SE (bit/s/Hz)",
    "se_downlink_avg": "Mean downlink SE (bit/s/Hz)",
    "se_downlink_p5": "5th-percentile downlink SE of a round (bit/s/Hz)",
    "se_downlink_p5_pooled": "5th-percentile downlink SE (bit/s/Hz)",
    "rms_delay_spread_ns": "RMS delay spread (ns)",
    "control_bits": "Offsets per round (bit)",
    "control_bits_per_ue": "Offsets per UE and round (bit)",
    "control_bits_per_link": "Size of an offset (bit)",
    "control_header_bits": "Grant headers per round (bit)",
    "release_bits": "Releases per round (bit)",
    "allocation_bits": "Allocations per round (bit)",
    "report_bits": "Reports per round (bit)",
    "control_ack_bits": "Control ACKs per round (bit)",
    "allocation_ack_bits": "Allocation ACKs per round (bit)",
    "report_ack_bits": "Report ACKs per round (bit)",
    "control_retries": "Control retries per round",
    "fronthaul_retries": "Fronthaul retries per round",
    "offset_bps": "Offset signalling (bit/s)",
    "control_bps": "Signalling from APs to UEs (bit/s)",
    "fronthaul_down_bps": "Fronthaul signalling to the APs (bit/s)",
    "fronthaul_up_bps": "Fronthaul signalling to the CPU (bit/s)",
    "latency_median_ms": "Median offset latency (ms)",
    "latency_p99_ms": "99th-percentile offset latency (ms)",
    "throughput_mbps": "Throughput of all UEs (Mbit/s)",
    "ber": "Uncoded BER",
    "evm": "EVM, as a ratio",
    "sinr_db": "Median SINR (dB)",
    "data_offered_bps": "Rate offered by all APs (bit/s)",
    "packets_on_time": "Packets on time per round",
    "packets_late": "Late packets per round",
    "packets_lost": "Lost packets per round",
    "packets_unused": "Unused packets per round",
    "shannon_mbps": "Throughput with Gaussian symbols (Mbit/s)",
    "ues_capped": "UEs at their constellation's limit",
    "aps_cut_off": "APs cut off from the CPU",
    "fronthaul_load_max": "Load of the busiest fronthaul link",
    "data_mean_bps": "Mean rate offered by all APs (bit/s)",
    "packet_delay_max_ms": "Longest delay of a packet (ms)",
    **{f"missed_by_{cause}": f"Share of packets missed by {cause}" for cause in _CAUSES},
    "se_uplink_min": "Uplink SE of the weakest UE (bit/s/Hz)",
    "se_downlink_min": "Downlink SE of the weakest UE (bit/s/Hz)",
    "power_bits": "Powers per round (bit)",
    "power_header_bits": "Power command headers per round (bit)",
    "stale_powers": "UEs with a stale power",
    "power_unconverged": "Unconverged power solvers per round",
    "tx_power_avg_mw": "Mean data power of a UE (mW)",
    "throughput_min_mbps": "Throughput of the weakest UE (Mbit/s)",
    "downlink_throughput_mbps": "Downlink throughput of all UEs (Mbit/s)",
    "downlink_throughput_min_mbps": "Downlink throughput of the weakest UE (Mbit/s)",
    "downlink_shannon_mbps": "Downlink throughput with Gaussian symbols (Mbit/s)",
    "downlink_ues_capped": "UEs at their downlink constellation's limit",
    "downlink_ber": "Uncoded downlink BER",
    "downlink_evm": "Downlink EVM, as a ratio",
    "downlink_sinr_db": "Median downlink SINR (dB)",
    "downlink_offered_bps": "Rate offered by the CPU (bit/s)",
    "downlink_mean_bps": "Mean rate offered by the CPU (bit/s)",
    "downlink_load_max": "Load of the busiest link towards the APs",
    "downlink_packets_on_time": "Downlink packets on time per round",
    "downlink_packets_late": "Late downlink packets per round",
    "downlink_packets_early": "Early downlink packets per round",
    "downlink_packets_lost": "Lost downlink packets per round",
    "downlink_reports_missing": "Reports missing for the precoders per round",
    "downlink_packet_delay_max_ms": "Longest delay of a downlink packet (ms)",
    **{f"downlink_missed_by_{cause}": f"Share of downlink packets missed by {cause}" for cause in _CAUSES},
    "downlink_missed_by_early": "Share of downlink packets that are early",
}

# The columns of a UE's row. The braces stand for the direction.
_UE_COLUMNS = {
    "connectivity": "connectivity per UE (APs)",
    "working_connectivity": "working connectivity per UE (APs)",
    "se_uplink": "uplink SE per UE (bit/s/Hz)",
    "se_downlink": "downlink SE per UE (bit/s/Hz)",
    "tx_power_mw": "data power per UE (mW)",
    "throughput_mbps": "{}throughput per UE (Mbit/s)",
    "shannon_mbps": "{}Gaussian throughput per UE (Mbit/s)",
    "sinr_db": "{}SINR per UE (dB)",
    "ber": "uncoded {}BER per UE",
    "evm": "{}EVM per UE",
}

_TRANSPORT_KEYS = {
    "delay_ms": "delay (ms)",
    "jitter_ms": "jitter (ms)",
    "rate_mbps": "rate (Mbit/s)",
    "queue_ms": "queue limit (ms)",
    "loss": "loss probability",
    "burst_length": "loss burst (attempts)",
    "retries": "retries",
    "timeout_ms": "timeout (ms)",
    "per_ap": "settings of single APs",
}

_LINK_KEYS = {key: _TRANSPORT_KEYS[key] for key in ("rate_mbps", "delay_ms", "jitter_ms", "loss", "burst_length")} | {
    "buffer_kb": "buffer (kB)",
    "background_mbps": "background traffic (Mbit/s)",
    "delay_trace": "measured delays",
}

KEYS = {
    "preset": "Preset",
    "seed": "Seed",
    "rounds": "Rounds",
    "keep_rounds": "Rounds kept",
    "events": "Events",
    "network": "Network",
    "network.aps": "Number of APs",
    "network.ues": "Number of UEs",
    "network.area_m": "Side of the area (m)",
    "network.wrap_around": "Wrap-around",
    "network.ap_height_m": "AP height (m)",
    "network.ap_positions": "AP positions",
    "network.ue_positions": "UE positions",
    "network.rx_power_dbm": "Received powers",
    "network.rx_power_for_tx_dbm": "Transmit power of the measurement (dBm)",
    "network.path_loss_db": "Path losses",
    "network.taps": "Channel lengths",
    "network.paths": "Ray-traced paths",
    "network.rician_k_db": "Rician K-factor (dB)",
    "network.ap_names": "AP names",
    "network.ue_names": "UE names",
    "radio": "Radio",
    "radio.carrier_hz": "Carrier frequency (Hz)",
    "radio.tx_power_dbm": "UE transmit power (dBm)",
    "radio.path_loss": "Path-loss model",
    "radio.breakpoints_m": "Breakpoints of the path loss (m)",
    "radio.path_loss_exponent": "Path-loss exponent",
    "radio.reference_distance_m": "Reference distance (m)",
    "radio.reference_loss_db": "Loss at the reference distance (dB)",
    "radio.shadowing_db": "Standard deviation of shadowing (dB)",
    "radio.shadowing_correlation_m": "Shadowing correlation distance (m)",
    "radio.subcarriers": "Number of subcarriers",
    "radio.cyclic_prefix": "Cyclic prefix (samples)",
    "radio.symbols": "Pilot length (symbols)",
    "radio.snr_db": "SNR (dB)",
    "radio.power_constraint": "Power constraint",
    "radio.pilot_energy": "Pilot energy",
    "radio.tap_spread": "Spread of channel lengths (taps)",
    "radio.powers": "Powers",
    "radio.subcarrier_spacing_hz": "Subcarrier spacing (Hz)",
    "radio.noise_figure_db": "Noise figure (dB)",
    "radio.noise_dbm": "Noise power (dBm)",
    "radio.power_control": "Power-control fraction",
    "radio.power_target_dbm": "Power-control target (dBm)",
    "radio.antennas": "Antennas per AP",
    "radio.correlation": "Antenna correlation",
    "radio.angular_spread_deg": "Angular spread (degrees)",
    "radio.profile": "Power-delay profile",
    "radio.delay_spread_ns": "Nominal delay spread (ns)",
    "radio.profile_energy": "Share of the profile in a window",
    "radio.timing_error_samples": "Largest timing error (samples)",
    "radio.carrier_offset_hz": "Largest carrier offset (Hz)",
    "radio.ap_phase_error_deg": "Phase error of an AP (degrees)",
    "radio.doppler_hz": "Doppler shift (Hz)",
    "radio.tap_error_std": "Spread of the length error (taps)",
    "radio.tap_error_mean": "Mean length error (taps)",
    "scheduler": "Scheduler",
    "scheduler.allow_overlap": "Overlapping windows allowed",
    "scheduler.scheme": "Scheme",
    "scheduler.beta": "Fairness exponent β",
    "scheduler.threshold_dbm": "Mask threshold (dBm)",
    "scheduler.placement": "Window placement",
    "scheduler.update_every": "Rounds between updates",
    "scheduler.guard_taps": "Guard taps",
    "scheduler.symbol_reuse": "Symbol reuse",
    "scheduler.pilots": "Pilots in the pool",
    "scheduler.association": "Association",
    "scheduler.pilot_assignment": "Pilot assignment",
    "scheduler.strongest_aps": "Strongest APs per UE",
    "scheduler.gain_share": "Share of a UE's gain",
    "scheduler.options": "Scheme options",
    "scheduler.pilot_kind": "Kind of pilot",
    "control": "Control channel",
    **{f"control.{key}": f"Control {label}" for key, label in _TRANSPORT_KEYS.items()},
    "control.signalling": "Signalling",
    "fronthaul": "Fronthaul",
    **{f"fronthaul.{key}": f"Fronthaul {label}" for key, label in _TRANSPORT_KEYS.items()},
    "fronthaul.shared": "Shared fronthaul",
    "fronthaul.report_bits_per_tap": "Report bits per tap",
    "fronthaul.topology": "Topology",
    "fronthaul.group_size": "APs on a switch or in a chain",
    "fronthaul.buffer_kb": "Fronthaul buffer (kB)",
    "fronthaul.discard": "Discard rule",
    "fronthaul.links": "Fronthaul links",
    "fronthaul.trunk": "Trunk",
    **{f"fronthaul.trunk.{key}": f"Trunk {label}" for key, label in _LINK_KEYS.items()},
    "timing": "Timing",
    "timing.round_ms": "Round length (ms)",
    "timing.deadline_ms": "Signalling deadline (ms)",
    "mobility": "Mobility",
    "mobility.speed_mps": "UE speed (m/s)",
    "mobility.start": "Initial spread of the UEs",
    "mobility.trace": "UE trace",
    "mobility.outside_trace": "State of a UE outside its trace",
    "mobility.shadowing_distance_m": "Shadowing decorrelation distance (m)",
    "mobility.shadowing_step_m": "Shadowing step (m)",
    "mobility.tap_change_distance_m": "Distance between tap changes (m)",
    "spectral_efficiency": "Spectral efficiency",
    "spectral_efficiency.coherence_symbols": "Coherence block (symbols)",
    "spectral_efficiency.ap_power_dbm": "AP transmit power (dBm)",
    "spectral_efficiency.processing": "Processing",
    "spectral_efficiency.processing_at": "Place of the combiner",
    "spectral_efficiency.estimator": "Estimator",
    "spectral_efficiency.lsfd": "LSFD weights",
    "spectral_efficiency.bound": "Uplink bound",
    "spectral_efficiency.method": "Method",
    "spectral_efficiency.draws": "Channel draws per round",
    "data": "Data",
    "data.symbols": "Data length (symbols)",
    "data.modulation": "Modulation",
    "data.split": "Split",
    "data.processing": "Combiner",
    "data.processing_at": "Place of the data's combiner",
    "data.estimator": "Estimator of the data",
    "data.lsfd": "LSFD weights of the data",
    "data.quantiser": "Quantiser",
    "data.bits": "Bits per real value",
    "data.bfp_rounding": "Rounding of mantissas",
    "data.window_ms": "Receive window of the CPU (ms)",
    "data.coherence_symbols": "Coherence block of the data (symbols)",
    "data.constellation_ue": "UE of the constellation",
    "data.direction": "Direction of the data",
    "data.downlink_share": "Downlink's share of the data symbols",
    "data.ap_power_dbm": "AP transmit power of the data (dBm)",
    "data.precoder_age_ms": "Age of the precoders (ms)",
    "data.early_ms": "Longest wait of a packet at its AP (ms)",
    "data.precoder_draws": "Draws for a precoder's mean power",
    "power": "Power control",
    "power.uplink": "Uplink power rule",
    "power.uplink_exponent": "Uplink power exponent",
    "power.downlink": "Downlink power rule",
    "power.downlink_exponent": "Downlink power exponent",
    "power.bits": "Size of a power (bit)",
    "power.range_db": "Range of the power levels (dB)",
    "options": "Options",
}


@dataclass(frozen=True)
class AxisQuantity:
    """What an axis shows. `factor` is the size of `unit` in the unit of the numbers, as 1000 for kbit/s."""

    words: str
    unit: str = ""
    factor: float = 1

    @property
    def label(self) -> str:
        return f"{self.words} ({self.unit})" if self.unit else self.words

    @property
    def is_in_db(self) -> bool:
        return self.unit.startswith("dB")

    def sized_for(self, largest: float) -> Self:
        """The quantity in the multiple of its unit that keeps numbers up to `largest` short."""
        for prefix, factor in _PREFIXES.items():
            if self.unit in _PREFIXED_UNITS and largest >= factor:
                return replace(self, unit=prefix + self.unit, factor=factor)
        return self


def metric_quantity(metric: str) -> AxisQuantity:
    if metric in METRICS:
        return _parsed(METRICS[metric])
    return _parsed(f"5th-percentile {_ue_label(metric.removesuffix('_p5_pooled')).replace(' per UE', '', 1)}")


def ue_quantity(column: str, beside_downlink: bool = False) -> AxisQuantity:
    """The words and unit of a column of the UEs' rows. Beside its twin of the downlink, it says that it is not that."""
    label = _ue_label(column, "uplink " if beside_downlink else "")
    return _parsed(label[0].upper() + label[1:])


def _ue_label(column: str, uplink: str = "") -> str:
    name = column.removeprefix("downlink_")
    return _UE_COLUMNS[name].format(uplink if name == column else "downlink ")


def key_quantity(key: str) -> AxisQuantity:
    """The words and unit of a scenario key, a function's or a file's option, or an axis that the user has named."""
    if key in KEYS:
        return _parsed(KEYS[key])
    link, _, setting = key.removeprefix("fronthaul.links.").rpartition(".")
    if key.startswith("fronthaul.links.") and setting in _LINK_KEYS:
        quantity = _parsed(_LINK_KEYS[setting])
        return replace(quantity, words=f"{quantity.words.capitalize()} of link {link}")
    stem, _, suffix = key.rpartition("_")
    unit = _UNIT_OF_SUFFIX.get(suffix, "") if stem else ""
    if key.startswith(("options.", "scheduler.options.")):
        return AxisQuantity(f"Option {key.partition('options.')[2]}", unit)
    name = stem if unit else key
    parent, _, option = name.rpartition(".")
    words = (f"{_parsed(KEYS[parent]).words}, {option}" if parent in KEYS else name).replace("_", " ")
    return AxisQuantity(words[:1].upper() + words[1:], unit)


def _parsed(label: str) -> AxisQuantity:
    with_unit = re.fullmatch(r"(.+) \((.+)\)", label)
    return AxisQuantity(with_unit[1], with_unit[2]) if with_unit else AxisQuantity(label)
