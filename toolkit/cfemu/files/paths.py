"""Ray-traced paths, from padded arrays to a list for each link."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cfemu.files.formats.ray_layouts import SAME_PATH_S, Arranged, arranged
from cfemu.files.formats.rays import Array, Rays, read_rays
from cfemu.files.nodes import NodeList
from cfemu.files.plausibility import rays as plausible
from cfemu.files.reading import Quantity, Reading
from cfemu.wording import counted
from cfemu_shared.arrays import Complexes, Floats
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import FileOptions


@dataclass(frozen=True)
class Paths:
    """The paths of a file. `rows` are K×L lists of paths, as a scenario holds them."""

    rows: list[list[list[list[float]]]]
    ues: NodeList
    aps: NodeList
    reading: Reading


def read_paths(source: Any, options: FileOptions, tx_power_dbm: float) -> Paths:
    rays = read_rays(source, options)
    gains, delays_s = _by_link(rays, options)
    ues, aps, antennas, _ = gains.shape
    link_gains_db = _link_gains_db(gains) + options.offset_db
    plausible.check_gains(rays.source, link_gains_db, options)

    gains *= 10 ** (options.offset_db / 20)
    rows = [[_link(gains[ue, ap], delays_s[ue, ap]) for ap in range(aps)] for ue in range(ues)]
    links = [link for row in rows for link in row if link]
    sizes = counted(ues, "UE"), counted(aps, "AP"), counted(antennas, "antenna"), counted(sum(map(len, links)), "path")
    spreads_ns = np.array([np.ptp([path[0] for path in link]) * 1e9 for link in links])
    offset = f", with an offset of {options.offset_db:g} dB" if options.offset_db else ""
    quantities = [
        Quantity("power", (tx_power_dbm + link_gains_db).round(2), "dBm", f"of {tx_power_dbm:g} dBm sent{offset}"),
        Quantity("paths", np.array([len(link) for link in links], float), "a link"),
        Quantity("last path", spreads_ns.round(1), "ns after the first"),
    ]
    used = {"gains": rays.names[:1], "delays": rays.names[1:]}
    reading = Reading(rays.source, "{} × {} × {}, {}".format(*sizes), dict(used), rays.left_out, quantities)
    return Paths(rows, NodeList(rays.source, ues), NodeList(rays.source, aps), reading)


def _by_link(rays: Rays, options: FileOptions) -> tuple[Complexes, Floats]:
    """Gains and delays of the shape (UEs, APs, antennas, paths), with a gain of 0 for no path."""
    layout = arranged(rays, options)
    a, delays_s = _time_step(rays, layout, options.index)
    # In Sionna's and QuaDRiGa's layouts the antennas change sides with their nodes.
    swapped = (2, 3, 0, 1, 4) if layout.both_sides_have_antennas else (2, 1, 0, 3, 4)
    if options.transpose:
        a, delays_s = a.transpose(swapped), delays_s.transpose(swapped)
    exists = ~np.isnan(delays_s) & ~np.isnan(a) & (a != 0)
    plausible.check_delays(rays.source, delays_s[exists], options)
    # Before any advice on the antennas, which would be wrong if they are none.
    plausible.check_antennas(rays, delays_s, exists)
    if a.shape[1] > 1:
        swap = f"If these are the APs, set transpose = {'false' if options.transpose else 'true'}"
        remedy = swap if a.shape[3] == 1 else "Save one of them, keeping its axis"
        raise InputError(
            f"{rays.source}: {rays.shapes}, so its UEs have {a.shape[1]} antennas, but a UE has one here. {remedy}"
        )
    a, delays_s, exists = a[:, 0], delays_s[:, 0], exists[:, 0]
    plausible.check_count(rays.source, exists)
    if not layout.both_sides_have_antennas:
        plausible.check_aps_apart(rays, delays_s, exists)
    return np.where(exists, a, 0).astype(complex), delays_s


def _time_step(rays: Rays, layout: Arranged, index: int | None) -> tuple[Array, Floats]:
    """The gains and the delays without their last axis."""
    steps, called = layout.gains.shape[-1], "time step" if "r" in layout.axes else "snapshot"
    if (index is None and steps > 1) or (index or 0) >= steps:
        remedy = f"Choose one with the option index = 0, or up to {steps - 1}"
        if steps == 1:
            remedy = "Remove the option index"
        elif steps == 2 and not np.iscomplexobj(layout.gains):
            remedy = f"If these are real and imaginary parts, save complex gains instead. {remedy}"
        raise InputError(f"{rays.source}: {rays.shapes}, which is {counted(steps, called)}. {remedy}")
    return layout.gains[..., index or 0], layout.delays_s[..., index or 0]


def _link_gains_db(gains: Complexes) -> Floats:
    """10·log₁₀ Σ_p |a_pm|², with the mean over the antennas. Shape (K, L), with NaN for no link."""
    with np.errstate(over="ignore"):
        power = (abs(gains) ** 2).sum(axis=3).mean(axis=2)
    gains_db: Floats = 10 * np.log10(np.where(power > 0, power, np.nan))
    return gains_db


def _link(gains: Complexes, delays_s: Floats) -> list[list[float]]:
    """Rows [delay_s, re, im, …]. Both arrays have the shape (antennas, paths), with a gain of 0 for no path."""
    if not gains.any():
        return []
    common_s = delays_s[0]
    if not all(np.array_equal(own_s, common_s, equal_nan=True) for own_s in delays_s[1:]):
        gains, common_s = _matched(gains, delays_s)
    exists = gains.any(axis=0)
    parts = np.ascontiguousarray(gains.T[exists]).view(float)
    rows: list[list[float]] = np.column_stack([common_s[exists], parts]).tolist()
    return rows


def _matched(gains: Complexes, delays_s: Floats) -> tuple[Complexes, Floats]:
    """Gains (antennas, paths) and mean delays, where each antenna has listed its paths in an order of its own."""
    from scipy.optimize import linear_sum_assignment

    # For each path, its delays at the antennas so far, and its gain at each.
    seen_s: list[list[float]] = []
    columns: list[Complexes] = []
    for antenna, (own_gains, own_s) in enumerate(zip(gains, delays_s, strict=True)):
        own = np.flatnonzero(own_gains)
        apart = abs(np.subtract.outer(own_s[own], [path_s[-1] for path_s in seen_s])) / SAME_PATH_S
        pairs = zip(*linear_sum_assignment(np.minimum(apart, 1) ** 2), strict=True)
        path_of = {own[row]: path for row, path in pairs if apart[row, path] < 1}
        for index in own:
            if index not in path_of:
                path_of[index] = len(columns)
                seen_s.append([])
                columns.append(np.zeros(len(gains), complex))
            seen_s[path_of[index]].append(own_s[index])
            columns[path_of[index]][antenna] = own_gains[index]
    return np.column_stack(columns), np.array([np.mean(path_s) for path_s in seen_s])
