"""Asks the user's power rules for the powers of a round, wherever that round is played."""

from collections.abc import Callable
from copy import deepcopy

from cfemu.functions.function import Function, functions_of, only_named
from cfemu_cpu.node.power.given import (
    FIELDS,
    GivenPowers,
    as_powers,
    require_within_ap_limits,
    require_within_ue_limits,
)
from cfemu_cpu.node.power.terms import DownlinkTerms, PowerProblem, UplinkTerms
from cfemu_cpu.node.problem import Problem, Schedule
from cfemu_shared.arrays import Floats
from cfemu_shared.scenario.code import outside_deciders
from cfemu_shared.scenario.power import DOWNLINK_KEY, UPLINK_KEY

# Gives the next round's links, with the terms of the uplink and of the downlink if each is asked for.
TermsSource = Callable[[bool, bool], PowerProblem]


def own_powers(problem: Problem, terms_source: TermsSource, given: GivenPowers | None = None) -> GivenPowers:
    """The `given` powers, and beside them the checked powers of each rule that is a function and is due."""
    powers, functions = (given or GivenPowers()).arrays, functions_of(problem.scenario)
    deciders = outside_deciders(problem.scenario) if problem.updates and problem.scenario.has_data_powers else {}
    due = [key for key, field in FIELDS.items() if key in deciders and field not in powers]
    for key in due:
        if key not in functions:
            raise only_named(key, deciders[key], "--set", "Scenario.replace")
    if due:
        schedule, uplink, downlink = terms_source(UPLINK_KEY in due, DOWNLINK_KEY in due)
        for key, terms in ((UPLINK_KEY, uplink), (DOWNLINK_KEY, downlink)):
            if terms is not None:
                powers[FIELDS[key]] = rule_powers(functions[key], problem, schedule, terms)
    return GivenPowers(**powers)


def rule_powers(rule: Function, problem: Problem, schedule: Schedule, terms: UplinkTerms | DownlinkTerms) -> Floats:
    """The powers in mW that a rule gives for copies of its arguments. Raises `InputError` if they pass a limit."""
    power_mw = as_powers(rule.decide(problem, *deepcopy((schedule, terms))), rule.source)
    if isinstance(terms, UplinkTerms):
        require_within_ue_limits(power_mw, terms.limit_mw, rule.source)
    else:
        require_within_ap_limits(power_mw, terms, rule.source)
    return power_mw
