"""The files of `--out`. Libraries are imported on use, so that a sweep's writers load none that they do not need."""

import json
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import Any

from cfemu.output.folder import prepare_folder, replacing
from cfemu.terminal import warn
from cfemu_shared.arrays import Arrays

__all__ = ["prepare_folder", "write_outputs"]


def write_outputs(
    path: Path,
    result: dict[str, Any],
    trace: Iterable[str] | None,
    iq: Iterable[Arrays] | None,
    pcap: Iterable[bytes] | None = None,
) -> None:
    """Writes a run to the folder `path`, in place of an earlier one. `iq` has an entry per round of `result`."""
    from cfemu.output.data_plots import data_figures
    from cfemu.output.figures import save_figure
    from cfemu.output.frames import result_frames
    from cfemu.output.plots import result_figures
    from cfemu.output.tables import write_csv, write_mat
    from cfemu_shared.scenario.saved import shown_scenario

    (scenario, unknown), frames = shown_scenario(result["scenario"]), result_frames(result["rounds"])
    if unknown:
        warn(f"the plots pass over {', '.join(unknown)}, which only the CPU's newer cfemu knows")
    with replacing(path) as folder:
        (folder / "result.json").write_text(json.dumps(result) + "\n", encoding="utf-8")
        for name, frame in frames.items():
            write_csv(folder / f"{name}.csv", frame)
        write_mat(folder / "result.mat", frames, result.get("provenance"))
        for name, figure in chain(result_figures(scenario, frames), data_figures(scenario, frames, result["rounds"])):
            save_figure(figure, folder / name)
        if trace is not None:
            with (folder / "trace.jsonl").open("w", encoding="utf-8", newline="") as file:
                file.writelines(trace)
        if pcap is not None:
            with (folder / "fronthaul.pcap").open("wb") as capture:
                capture.writelines(pcap)
        if iq is not None:
            from cfemu.output.recording import write_recording

            write_recording(folder / "iq", scenario, zip(frames["rounds"]["round"], iq, strict=True))
