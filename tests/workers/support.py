"""The processes of a CPU, and scenarios that strain them."""

from contextlib import suppress

import psutil

import cfemu
from cfemu.testing.waiting import wait_for

HEAVY = cfemu.Scenario(
    radio={"powers": "absolute", "antennas": 64},
    network={"aps": 10, "ues": 20},
    spectral_efficiency={"method": "monte-carlo", "draws": 100_000},
)
HUGE = cfemu.Scenario(
    network={"aps": 5000, "ues": 5000}, radio={"subcarriers": 16, "cyclic_prefix": 4}, scheduler={"threshold_dbm": -400}
)


def unruly(scheme, rounds=1, **options):
    options = {name: value if isinstance(value, int) else str(value) for name, value in options.items()}
    return cfemu.Scenario(
        rounds=rounds, network={"aps": 3, "ues": 6, "area_m": 30}, scheduler={"scheme": scheme, "options": options}
    )


def descendants(bench):
    """All processes that the CPU has started."""
    return psutil.Process(bench.service("cpu").process.pid).children(recursive=True)


def family(bench):
    """The CPU's forkserver, and then its workers. The resource tracker of multiprocessing is left out."""
    return [process for process in descendants(bench) if not _is_the_tracker(process)]


def _is_the_tracker(process):
    with suppress(psutil.NoSuchProcess):
        return "multiprocessing.resource_tracker" in " ".join(process.cmdline())
    return False


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE or not process.is_running()
    return True


def process_in(pid_file):
    return psutil.Process(int(wait_for(lambda: pid_file.exists() and pid_file.read_text(), "the scheme to be asked")))
