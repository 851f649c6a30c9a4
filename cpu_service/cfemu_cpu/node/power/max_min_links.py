"""Max-min fairness in the downlink with one power for each link."""

import numpy as np

from cfemu_cpu.node.power.terms import LocalDownlinkTerms, Solution


def max_min_links(terms: LocalDownlinkTerms) -> Solution:
    """The power of each link (links,), within each AP's limit."""
    return Solution(terms.limit_mw / np.bincount(terms.ap)[terms.ap], converged=False)
