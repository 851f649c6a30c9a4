"""Random fronthauls for the tests, and the product's network for one."""

import cfemu
from cfemu_cpu.fronthaul.emulated import network_of
from cfemu_shared.scenario.script import Script
from cfemu_shared.world.drop import Site
from cfemu_shared.world.outages import Outages

# These keys can be set for the section and in `per_ap`, and those for an entry of `links` or the `trunk`.
_OF_AN_AP = {"rate_mbps", "delay_ms", "jitter_ms", "loss", "burst_length", "queue_ms", "retries", "timeout_ms"}
_OF_A_LINK = _OF_AN_AP - {"queue_ms", "retries", "timeout_ms"} | {"buffer_kb", "background_mbps", "delay_trace"}


def measured(aps, ues=1):
    """A `[network]` without positions, in which every AP serves every UE."""
    return {"rx_power_dbm": [[-50] * aps] * ues, "taps": [[3] * aps] * ues}


def first_network(**sections):
    scenario = cfemu.Scenario(**sections)
    return network_of(Site(scenario).drop(0), Outages.at(0, Script(scenario)), 0)


def random_fronthaul(generator, aps, choices):
    """A `[fronthaul]` of any layout, whose keys have values from `choices`. Some have few keys, and some many."""
    choices = {key: values for key, values in choices.items() if generator.random() < 0.75 or key == "rate_mbps"}

    def some(keys, chance):
        return {key: generator.choice(choices[key]) for key in choices if key in keys and generator.random() < chance}

    fronthaul = some(_OF_AN_AP | {"buffer_kb"}, 0.7)
    fronthaul["per_ap"] = [{"ap": ap} | some(_OF_AN_AP, 0.4) for ap in range(aps) if generator.random() < 0.4]
    layout = generator.choice(["star", "shared", "tree", "chain", "listed", "listed", "listed"])
    if layout == "listed":
        nodes = [f"ap{ap}" for ap in range(aps)] + [f"hall{n}" for n in range(generator.randrange(4))]
        generator.shuffle(nodes)
        ends = [generator.choice(["cpu", *nodes[:place]][-3:]) for place in range(len(nodes))]
        links = [{"node": node, "to": to} | some(_OF_A_LINK, 0.4) for node, to in zip(nodes, ends, strict=True)]
        return fronthaul | {"links": links}
    if layout == "shared":
        return fronthaul | {"shared": True, "links": [{"node": "shared"} | some(_OF_A_LINK, 0.3)]}
    fronthaul |= {"topology": layout, "group_size": generator.randint(2, 4)}
    if layout == "tree":
        return fronthaul | {"trunk": some(_OF_A_LINK, 0.5)}
    return fronthaul | {"links": [{"node": "ap0"} | some(_OF_A_LINK, 0.5)]}
