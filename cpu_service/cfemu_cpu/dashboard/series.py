"""A run's course: its metrics and events so far, and what will hold in its next round."""

from typing import Any

from pydantic import BaseModel, Field

from cfemu_cpu.api.results import Head
from cfemu_cpu.dashboard.fronthaul import UpcomingLink, upcoming_links
from cfemu_cpu.results.run import Run
from cfemu_cpu.store.runs import Store
from cfemu_shared.scenario.script import Script
from cfemu_shared.world.outages import Outages

MOST_POINTS = 500
_MOST_EVENTS = 200


class Upcoming(BaseModel):
    """The state of the next round, with all live changes so far."""

    settings: dict[str, float | None] = Field(description="The settings that the page has a dial for, by dotted key.")
    aps_down: list[int]
    ues_down: list[int]
    links: list[UpcomingLink] = Field(description="The links of the fronthaul. Empty once the run has ended.")


class Series(Head):
    round_progress: float = Field(description="The share of a long round's rates that is done.")
    stride: int = Field(description="A long run is sampled at every `stride`-th round.")
    rounds: list[int]
    metrics: dict[str, list[float | None]]
    block_symbols: list[float | None] = Field(description="The coherence block in each round. Null without data.")
    view_stop: int = Field(description="The rounds from `first_round` up to before this one have a view.")
    events: list[dict[str, Any]] = Field(description="The newest 200 that have acted, or will in the next round.")
    events_left_out: int
    upcoming: Upcoming


def series_of(run: Run, script: Script, store: Store, wanted: range, round_progress: float) -> Series:
    """The run's events, and its metrics at up to `MOST_POINTS` of the `wanted` rounds."""
    stride = max(1, -(-len(wanted) // MOST_POINTS))
    records = list(store.records(run.id, wanted[::stride], arrays=False))
    stages = [script.settings(record.round) for record in records]

    events_stop = run.next_round + 1 if run.status == "running" else run.rounds_done
    event_count = script.count_before(events_stop)
    left_out = max(event_count - _MOST_EVENTS, 0)
    return Series(
        **run.head(),
        round_progress=round_progress,
        stride=stride,
        rounds=[record.round for record in records],
        metrics={name: [record.metrics.get(name) for record in records] for name in run.summary.totals},
        block_symbols=[stage.block_symbols if stage.data else None for stage in stages],
        view_stop=min(run.rounds_done, run.capture.view_rounds),
        events=[event.model_dump(mode="json") for event in script.events[left_out:event_count]],
        events_left_out=left_out,
        upcoming=_upcoming(script, run),
    )


def _upcoming(script: Script, run: Run) -> Upcoming:
    stage, outages = script.settings(run.next_round), Outages.at(run.next_round, script)
    settings = {
        "control.loss": stage.control.loss,
        "fronthaul.loss": stage.fronthaul.loss,
        "fronthaul.rate_mbps": stage.fronthaul.rate_mbps,
    }
    if data := stage.downlink_data:
        settings |= {
            "data.precoder_age_ms": data.age_ms,
            "radio.ap_phase_error_deg": stage.radio.ap_phase_error_deg,
            "data.ap_power_dbm": stage.ap_power_dbm,
        }
    links = upcoming_links(script, run.next_round) if run.status == "running" else []
    return Upcoming(settings=settings, aps_down=outages.ap.tolist(), ues_down=outages.ue.tolist(), links=links)
