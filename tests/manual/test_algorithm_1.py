"""The Algorithm 1 that the model page shows is the one that runs."""

import numpy as np
import pytest

from cfemu import Scenario
from cfemu_cpu.node.problem import all_taps
from cfemu_cpu.node.schemes import aps
from cfemu_cpu.rounds.observation import observe
from cfemu_shared.world.drop import Site
from tests.manual.test_pages import blocks


def assert_the_page_agrees(**sections):
    (block,), page = blocks("docs/model.md", "python"), {}
    exec(block, page)
    scenario = Scenario(**sections)
    problem, scheduler = observe(Site(scenario).drop(0), 0), scenario.scheduler
    shown = page["algorithm_1"](
        problem.rx_power_dbm, all_taps(problem), scheduler.threshold_dbm, scheduler.beta, scenario.radio.subcarriers
    )
    compiled = aps.schedule(problem)
    assert 0 < len(compiled.ue) < len(problem.candidates.ue), "the knapsacks must have a choice to make"
    assert shown == dict(zip(zip(compiled.ap, compiled.ue, strict=True), compiled.offset, strict=True))


@pytest.mark.parametrize(("seed", "beta"), list(enumerate([0, 0.5, 5, 5, 30])))
def test_on_random_drops(seed, beta):
    assert_the_page_agrees(preset="paper-fitted", seed=seed, scheduler={"beta": beta})


@pytest.mark.parametrize("beta", [0, 30])
def test_with_ties_powers_at_the_threshold_and_channels_that_are_too_long(beta):
    generator = np.random.default_rng(beta)
    network = {
        "rx_power_dbm": generator.choice([-70.0, -60.0, -50.0], (20, 30)),
        "taps": generator.choice([1, 2, 4, 16, 17], (20, 30)),
    }
    radio = {"subcarriers": 16, "cyclic_prefix": 8}
    assert_the_page_agrees(network=network, radio=radio, scheduler={"beta": beta, "threshold_dbm": -60})
