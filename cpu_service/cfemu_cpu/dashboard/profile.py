"""What one AP received in a round, and whose pilot lies where in it."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from cfemu_cpu.instruments.record import Record
from cfemu_shared.arrays import Arrays
from cfemu_shared.phy.pilots import window_start
from cfemu_shared.phy.receiver import noise_gain
from cfemu_shared.protocol.session import Waveform

# Noise alone exceeds ten times its mean in fewer than 1 of 20,000 windows, even if they are one tap long.
_HARMFUL_OVER_NOISE = 10
# What is left of an error without noise: the rounding of samples to complex64.
_ROUNDING_MSE = 1e-9


class Stray(BaseModel):
    """A pilot that a UE sends for this AP, where the AP does not expect it."""

    ue: int
    kind: Literal["stale", "unreleased"]
    start: int
    taps: int | None = Field(description="Null if the AP no longer knows the length of the channel.")


class Window(BaseModel):
    ue: int
    start: int
    taps: int
    pilot: Literal["present", "stale", "silent"] = Field(description="The state of the pilot of the window's own UE.")
    hit_by: list[int] = Field(description="UEs with a grant from this AP whose pilots land in the window.")
    foreign_hits: int = Field(description="How many pilots for other APs reach it, if they do harm.")
    mse: float | None
    mse_theory: float | None
    downlink_power_mw: float | None = Field(
        description="With a downlink: the mean power of the link, if it is planned."
    )


class Slot(BaseModel):
    slot: int
    power_db: list[int] = Field(description="The power of each tap of the delay profile.")
    windows: list[Window]
    strays: list[Stray]


class ProfileView(BaseModel):
    noise_db: float | None = Field(description="The mean noise power of a tap. Null without noise.")
    slots: list[Slot] = Field(description="Empty if the AP serves nobody, or is down.")


@dataclass(frozen=True)
class _Pilot:
    """Where a grant, or a row of an allocation, puts a UE."""

    ue: int
    slot: int
    start: int


def profile_view(record: Record, ap: int, waveform: Waveform, noise_variance: float) -> ProfileView:
    reception = _Reception(record, ap, waveform)
    profiles = _of_ap(record.group("profiles"), ap)
    slots = [
        Slot(slot=slot, power_db=power_db, windows=reception.windows(slot), strays=reception.strays(slot))
        for slot, power_db in zip(profiles["slot"].tolist(), profiles["power_db"].tolist(), strict=True)
    ]
    noise = noise_variance * noise_gain(np.array([1]), waveform)[0]
    return ProfileView(noise_db=10 * math.log10(noise) if noise else None, slots=slots)


class _Reception:
    """Sets the windows of one AP against the pilots that the UEs really sent."""

    def __init__(self, record: Record, ap: int, waveform: Waveform) -> None:
        self._waveform = waveform
        allocation, grants = _of_ap(record.group("allocation"), ap), record.group("grants")
        self._expected = self._pilots(allocation)
        self._taps = dict(zip(allocation["ue"].tolist(), allocation["taps"].tolist(), strict=True))
        self._granted = {pilot.ue: pilot for pilot in self._pilots(_of_ap(grants, ap))}
        audible = np.isin(grants["slot"], allocation["slot"])
        self._sent = set(self._pilots({name: column[audible] for name, column in grants.items()}))
        links = _of_ap(record.group("links"), ap)
        self._errors = {
            ue: (mse, theory)
            for ue, mse, theory in zip(*(links[name].tolist() for name in ("ue", "mse", "mse_theory")), strict=True)
            if not math.isnan(mse)
        }
        self._spent_mw = dict(zip(links["ue"].tolist(), links.get("downlink_power_mw", ()), strict=False))

    def windows(self, slot: int) -> list[Window]:
        return [self._window(p) for p in sorted(self._expected, key=lambda pilot: pilot.start) if p.slot == slot]

    def strays(self, slot: int) -> list[Stray]:
        return [
            Stray(ue=ue, kind="stale" if ue in self._taps else "unreleased", start=pilot.start, taps=self._taps.get(ue))
            for ue, pilot in self._granted.items()
            if pilot.slot == slot and pilot not in self._expected
        ]

    def _window(self, own: _Pilot) -> Window:
        """One window, with the pilots that hit it. A round stores the length and power of allocated channels only.

        So a foreign pilot, or the tail of an unreleased one, counts as a hit only if the error bears it out.
        """
        mse, theory = self._errors.get(own.ue, (None, None))
        present = own in self._sent
        harmed = present and mse is not None and mse > _HARMFUL_OVER_NOISE * theory + _ROUNDING_MSE
        assumed_taps = self._waveform.cyclic_prefix if harmed else 1
        # In a shared slot, the window's own UE may send a second pilot, for another AP.
        others = [p for p in self._sent if p.ue != own.ue or (present and p not in (own, self._granted.get(own.ue)))]
        hits = [p for p in others if self._overlap(own, p, self._taps.get(p.ue, assumed_taps))]
        hit_by = sorted(pilot.ue for pilot in hits if self._granted.get(pilot.ue) == pilot)
        return Window(
            ue=own.ue,
            start=own.start,
            taps=self._taps[own.ue],
            pilot="present" if present else "stale" if own.ue in self._granted else "silent",
            hit_by=hit_by,
            foreign_hits=len(hits) - len(hit_by) if harmed else 0,
            mse=mse,
            mse_theory=theory,
            downlink_power_mw=self._spent_mw.get(own.ue),
        )

    def _overlap(self, own: _Pilot, other: _Pilot, other_taps: int) -> bool:
        """Whether `other` reaches into the window of `own`. Delays are cyclic, so taps wrap around."""
        size, lag = self._waveform.subcarriers, other.start - own.start
        return other.slot == own.slot and (lag % size < self._taps[own.ue] or -lag % size < other_taps)

    def _pilots(self, rows: Arrays) -> list[_Pilot]:
        starts = window_start(rows["offset"], self._waveform)
        return list(map(_Pilot, rows["ue"].tolist(), rows["slot"].tolist(), starts.tolist()))


def _of_ap(rows: Arrays, ap: int) -> Arrays:
    return {name: column[rows["ap"] == ap] for name, column in rows.items()}
