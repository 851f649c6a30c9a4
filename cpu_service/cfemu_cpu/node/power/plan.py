"""The CPU's decision on the powers, in the form in which it is signalled: as shares of the full powers."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from pydantic import Field

from cfemu_cpu.node.power.given import GivenPowers, require_needed_powers
from cfemu_cpu.node.power.heuristics import fractional_uplink
from cfemu_cpu.node.power.max_min import max_min_downlink, max_min_uplink
from cfemu_cpu.node.power.max_min_links import max_min_links
from cfemu_cpu.node.power.sum_se import sum_se_uplink
from cfemu_cpu.node.power.terms import DownlinkTerms, LocalDownlinkTerms, Solution, UplinkTerms
from cfemu_cpu.node.problem import Problem
from cfemu_shared import limits, progress
from cfemu_shared.arrays import Floats, Ints, distinct, last_of_each
from cfemu_shared.errors import InputError
from cfemu_shared.protocol.columns import Powers, Shares
from cfemu_shared.protocol.power import OWN_RULE, LinkPowers
from cfemu_shared.protocol.table import LinkTable, Model
from cfemu_shared.scenario import Power, Scenario

UPLINK_OPTIMISERS = {"max-min": max_min_uplink, "sum-se": sum_se_uplink}

# A share below this counts as 0, so that no square of it underflows.
_LEAST_SHARE = 1e-30


class PowerPlan(Model):
    """The powers of a plan. The default is that of a network in which none is planned.

    `uplink` (K,) is each UE's share, and `precoders` (K,) each UE's downlink power over an AP's, if the CPU precodes.
    The allocations carry `links`, which adds `link_bits` to each of their entries.
    """

    uplink: Shares | None = None
    precoders: Powers | None = None
    links: LinkPowers = Field(default_factory=LinkPowers.empty)
    link_bits: int = 0
    unconverged: int = 0


class Beliefs(Protocol):
    """What the CPU expects of the planned links. The terms take time, so only a rule that needs them asks."""

    @property
    def ue_limit_mw(self) -> Floats: ...

    @property
    def ap_limit_mw(self) -> float: ...

    @property
    def uplink(self) -> UplinkTerms: ...

    @property
    def downlink(self) -> DownlinkTerms: ...


@dataclass(frozen=True)
class PowerPlanner:
    """Plans the powers of a round's sorted `links`. `previous` is the plan of the round before, or the default."""

    problem: Problem
    links: LinkTable
    beliefs: Beliefs
    previous: PowerPlan

    def plan(self, given: GivenPowers) -> PowerPlan:
        """The powers that are `given`, once checked, stand in for the rules of `[power]`."""
        require_needed_powers(self.problem, given)
        with progress.part(0, 0.2):
            up = self._uplink(given.tx_power_mw)
        down = self._downlink(given.downlink_power_mw)
        if up is None and down is None:
            return PowerPlan()
        links, settings = self.links, self._settings
        uplink = precoders = None
        of_ues: Floats = np.ones(len(links))
        of_links: Floats = np.full(len(links), OWN_RULE)
        tells, link_bits = 0 * links.ue, 0
        if up is not None:
            # A UE without a link is told nothing, and keeps its power.
            uplink = np.ones(len(up.power_mw)) if self.previous.uplink is None else self.previous.uplink.copy()
            uplink[links.ue] = of_ues = signalled(up.power_mw / self.beliefs.ue_limit_mw, settings)[links.ue]
            tells, link_bits = self._strongest_links(), settings.width + 1
        if down is not None and self.problem.scenario.precodes_centrally:
            precoders = down.power_mw / self.beliefs.ap_limit_mw
        elif down is not None:
            of_links = signalled(down.power_mw / self.beliefs.ap_limit_mw, settings)
            link_bits += settings.width
        rows = LinkPowers.of(
            links, seq=self.problem.round, uplink=of_ues, tells=tells, downlink=of_links, bits=settings.width
        )
        return PowerPlan(
            uplink=uplink,
            precoders=precoders,
            links=rows if link_bits else LinkPowers.empty(),
            link_bits=link_bits,
            unconverged=sum(not each.converged for each in (up, down) if each is not None),
        )

    @property
    def _settings(self) -> Power:
        return self.problem.scenario.power

    def _uplink(self, given_mw: Floats | None) -> Solution | None:
        """Each UE's power, or None if no UE needs to be told one."""
        rule = self._settings.uplink
        if given_mw is not None:
            return Solution(given_mw)
        if not self.problem.scenario.signals_uplink_powers:
            # UEs that were told a power keep it, until they are told to go back to their full one.
            return None if self.previous.uplink is None else Solution(self.beliefs.ue_limit_mw)
        if rule in UPLINK_OPTIMISERS:
            return UPLINK_OPTIMISERS[rule](self.beliefs.uplink)
        limit_mw = self.beliefs.ue_limit_mw
        return Solution(limit_mw * fractional_shares(self.problem, self.links, limit_mw))

    def _downlink(self, given_mw: Floats | None) -> Solution | None:
        """The power of each link, or of each UE if the CPU precodes. None if the rule needs no plan."""
        if given_mw is not None:
            return Solution(given_mw if given_mw.ndim == 1 else given_mw[self.links.ue, self.links.ap])
        if not self.problem.scenario.plans_downlink_powers:
            return None
        require_solvable(self.links, self.problem.scenario)
        with progress.part(0.2, 0.4):
            terms = self.beliefs.downlink
        with progress.part(0.4, 1):
            return max_min_links(terms) if isinstance(terms, LocalDownlinkTerms) else max_min_downlink(terms)

    def _strongest_links(self) -> Ints:
        """1 for the link of each UE's strongest serving AP, of equal ones the first, and else 0. Shape (links,)."""
        links = self.links
        order = np.lexsort((-links.ap, self.problem.rx_power_dbm[links.ue, links.ap], links.ue))
        marks = np.zeros(len(links), dtype=np.int64)
        marks[order[last_of_each(links.ue[order])]] = 1
        return marks


def fractional_shares(problem: Problem, links: LinkTable, limit_mw: Floats) -> Floats:
    """The uplink's `fractional` as each UE's share of its limit, and 1 for a UE without a link. Shape (K,)."""
    shares = np.ones(len(limit_mw))
    gain = 10 ** (problem.rx_power_dbm[links.ue, links.ap] / 10) * limit_mw[links.ue]
    shares[links.ue] = fractional_uplink(links, gain, problem.scenario.power.uplink_exponent)
    return shares


def require_solvable(links: LinkTable, scenario: Scenario) -> None:
    """Refuses a downlink `max-min` whose equations are too large: a block for each UE, and one for all nodes."""
    if scenario.power.downlink != "max-min" or scenario.precodes_centrally:
        return
    values = int(np.sum(np.bincount(links.ue) ** 2)) + (2 * len(distinct(links.ue)) + len(distinct(links.ap))) ** 2
    if values > limits.POWER_VALUES:
        raise InputError(
            f"power.downlink: the equations of max-min take {values:,} values, and the limit is "
            f"{limits.POWER_VALUES:,}: use fewer APs for each UE, or a smaller network"
        )


def signalled(share: Floats, settings: Power) -> Floats:
    """Shares as a message carries them: exact, or at the nearest of 2^`bits` levels from 0 dB down to −`range_db`."""
    share = np.minimum(share, 1)
    if settings.bits is None:
        return np.where(share < _LEAST_SHARE, 0.0, share)
    step_db = settings.range_db / (2**settings.bits - 1)
    backoff_db = np.minimum(-10 * np.log10(np.maximum(share, _LEAST_SHARE)), settings.range_db)
    return np.asarray(10 ** (-np.rint(backoff_db / step_db) * step_db / 10))
