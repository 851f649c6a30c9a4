"""Commands for Monte Carlo studies: `sweep` and `reproduce`."""

import math
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import zip_longest
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer.core import TyperCommand

from cfemu import interrupts
from cfemu.cli.common import ScenarioArgument, SetOption, VaryOption
from cfemu.cli.progress import showing_progress

WorkersOption = Annotated[int | None, typer.Option(metavar="N", help="Local processes.  [default: one a core]")]
DaskOption = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler's workers.")]
ScaleOption = Annotated[
    Literal["auto", "linear", "log"] | None,
    typer.Option(help="The scale of that axis of the plot.  [default: auto, which is log if it spans decades]"),
]

_MOST_ROWS = 60


class SweepCommand(TyperCommand):
    """Lets `--samples` stand without a value, which Typer cannot."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spelt_out = [
            "--samples=true" if word == "--samples" and not _could_name_columns(following) else word
            for word, following in zip_longest(args, args[1:], fillvalue="")
        ]
        return super().parse_args(ctx, spelt_out)


def _could_name_columns(word: str) -> bool:
    """Whether the word is neither a flag nor a scenario, which is a preset or a file with a suffix."""
    from cfemu_shared.scenario.presets import PRESETS

    return bool(word) and not word.startswith("-") and "." not in word and word.lower() not in PRESETS


def sweep(
    scenario: ScenarioArgument = "paper",
    vary: VaryOption = None,
    settings: SetOption = None,
    drops: Annotated[int | None, typer.Option(metavar="N", help="Rounds a point.  [default: rounds, or 100]")] = None,
    repeats: Annotated[
        int | None, typer.Option(metavar="N", help="Independent runs of a point with mobility.  [default: 10]")
    ] = None,
    metrics: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="The metrics to print and plot.  [default: plot those that change]"),
    ] = None,
    samples: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[A,B]", help="Keep each UE's rates and throughputs, or these of its values, and plot their CDFs."
        ),
    ] = None,
    baseline: Annotated[
        list[str] | None,
        typer.Option(metavar="[KEY=]VALUE", help="Give each point's paired difference from this value of an axis."),
    ] = None,
    x: Annotated[str | None, typer.Option("--x", metavar="AXIS", help="The plot's horizontal axis.")] = None,
    x_scale: ScaleOption = None,
    y_scale: ScaleOption = None,
    radio: Annotated[
        bool | None, typer.Option(help="Send pilots.  [default: unless --metrics can do without]", show_default=False)
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write here, and resume from here.  [default: out/sweep-ID]")
    ] = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Discard the finished work in --out.")] = False,
    workers: WorkersOption = None,
    dask: DaskOption = None,
) -> None:
    """Run a scenario over a grid, from flags or from the file's [sweep] section.

    \b
    Examples:
      cfemu sweep --vary radio.snr_db=0:5:30 --drops 20
      cfemu sweep --vary scheduler.scheme=aps,ci --vary network.ues=50,100
      cfemu sweep ngo --vary power.uplink=full,max-min --samples --baseline full
      cfemu sweep study.toml --out out/study
    """
    from cfemu.sweeps.engines import Engine
    from cfemu.sweeps.grid import parse_flags
    from cfemu.sweeps.journal import short_id
    from cfemu.sweeps.running import run_study
    from cfemu.sweeps.study import load_study
    from cfemu.sweeps.table import as_text
    from cfemu_shared.files.settings import parse_settings

    engine, grid, overrides = Engine(workers, dask), parse_flags(vary or []), parse_settings(settings or [])
    plot = {"metrics": metrics, "x": x, "x_scale": x_scale, "y_scale": y_scale}
    size = {"drops": drops, "repeats": repeats, "radio": radio}
    study = load_study(scenario, overrides, grid=grid, samples=samples, baseline=baseline, **size, **plot)
    out = out or Path("out", f"sweep-{short_id(study)}")
    with _progress(out) as progress, engine:
        table = run_study(study, engine, out, fresh, progress)
    # A file or a pipe gets one line a point, however long.
    print(as_text(study, table, _MOST_ROWS, shutil.get_terminal_size().columns if sys.stdout.isatty() else math.inf))
    files = "the samples, and the plots" if study.sampled else "and the plot"
    print(f"Means ± 95 % intervals. All metrics, {files}: {out}")


def reproduce(
    drops: Annotated[int, typer.Option(metavar="N", min=1, max=100_000, help="Drops a point.")] = 1000,
    radio_drops: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=100_000, help="Drops a point of the MSE.  [default: drops/40]"),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**63 - 1, metavar="N", help="Seed of every draw.")] = 1,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Write here, and resume from here.")] = Path("out/paper"),
    workers: WorkersOption = None,
    dask: DaskOption = None,
) -> None:
    """Compute the paper's figures and table, and compare.

    \b
    Example:
      cfemu reproduce --drops 100 --out out/quick
    """
    from cfemu.paper.report import summary_lines, write_report
    from cfemu.paper.reproduction import reproduced
    from cfemu.sweeps.engines import Engine
    from cfemu.sweeps.journal import claimed

    engine = Engine(workers, dask)
    with (
        claimed(out),
        _progress(out) as progress,
        engine,
        reproduced(drops, radio_drops, seed, engine, out, progress) as done,
    ):
        report = write_report(out, done, engine)
    print(*summary_lines(done), f"\nReport: {report}", sep="\n")


@contextmanager
def _progress(out: Path) -> Iterator[Callable[[int, int], None]]:
    """Yields a progress callback. The display starts with its first call, which says how much was resumed."""
    show: Callable[[int], None] | None = None

    def report(done: int, total: int) -> None:
        nonlocal show
        if show is None:
            if done:
                print(f"Resuming: {out} holds {done:,} of {total:,} rounds.", file=sys.stderr)
            show = stack.enter_context(showing_progress(total))
        show(done)

    try:
        with ExitStack() as stack:
            yield report
    except KeyboardInterrupt:
        print(f"Interrupted. Finished work is kept in {out}: run the command again to resume.", file=sys.stderr)
        raise typer.Exit(interrupts.EXIT_STATUS) from None
