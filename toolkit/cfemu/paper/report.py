"""Writes a reproduction: figures, tables and one self-contained page."""

import base64
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib.metadata import version
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from cfemu.output.figures import save_figure
from cfemu.output.tables import write_csv
from cfemu.paper import figures, published
from cfemu.paper.numbers import Comparison
from cfemu.paper.reproduction import Reproduction
from cfemu.paper.tables import tables
from cfemu.paper.verdicts import NEARLY
from cfemu.sweeps.engines import Engine
from cfemu.sweeps.table import interval_text

_FIGURES = {"mse": figures.mse_figure, "ues": figures.ue_figure, "aps": figures.ap_figure}


def write_report(out: Path, done: Reproduction, engine: Engine) -> Path:
    """Writes the tables, the figures and the page, and returns the path of the page."""
    for name, table in tables(done).items():
        write_csv(out / f"{name}.csv", table)
    drawings = {
        f"{name}-{preset}": partial(draw, one)
        for name, draw in _FIGURES.items()
        for preset, one in done.results.items()
    } | {"deviations": partial(figures.deviation_figure, done.comparisons)}
    saved = dict(engine.on_cores([partial(_save, draw, (out / name).absolute()) for name, draw in drawings.items()]))
    images = {name: saved[index] for index, name in enumerate(drawings)}

    environment = Environment(loader=PackageLoader(__package__, ""), autoescape=True, undefined=StrictUndefined)
    environment.globals |= {"interval_text": interval_text, "tally": _tally}
    page = environment.get_template("report.html").render(
        done=done,
        presets=list(done.results),
        images=images,
        published=published,
        nearly=NEARLY,
        version=version("cfemu"),
    )
    path = out / "report.html"
    path.write_text(page, encoding="utf-8")
    return path


def _save(draw: Callable[[], Figure], path_without_suffix: Path) -> str:
    """Draws and saves a figure, and returns its PNG as base64."""
    figure = draw()
    # Laying out takes longer than drawing, and would be done again for each format.
    ConstrainedLayoutEngine().execute(figure)
    figure.set_layout_engine(None)
    save_figure(figure, path_without_suffix)
    return base64.b64encode(Path(f"{path_without_suffix}.png").read_bytes()).decode()


def summary_lines(done: Reproduction) -> Iterator[str]:
    """What `cfemu reproduce` prints."""
    yield f"{done.drops:,} drops a point, and {done.radio_drops:,} for the MSE; seed {done.seed}"
    for preset, findings in done.findings.items():
        yield f"\n{preset}"
        for quantity, group in done.comparisons[preset].items():
            yield f"  {quantity:<42}{_tally(group)}"
        yield f"  {'Claimed trends':<42}{sum(one.verdict == 'holds' for one in findings)} of {len(findings)} hold"
        yield from (f"    {one.verdict}: {one.claim}" for one in findings if one.verdict != "holds")


def _tally(group: Sequence[Comparison]) -> str:
    worst = max((one.deviation for one in group), key=abs)
    met = sum(one.met for one in group)
    return f"{met} of {len(group)} within {100 * group[0].tolerance:g} %, worst {100 * worst:+.1f} %"
