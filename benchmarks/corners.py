"""Every option at the corners of the limits: it must grow no faster than its job, or be refused at once in one line.

    corners.py [TEXT ...]    only the cases whose names hold one of these texts

Times are processor times of a child process, with one BLAS thread. The exit status is 1 if any case fails.
"""

import os
import sys

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import corners_cases as cases
from corners_cases import Corner, Growth
from corners_child import Outcome, run_capped, run_here

# A pair of sizes lies this far apart. One power too many then shows as 4 times the job's growth, and noise as 1.5.
STEP = 4
ALLOWED_EXCESS = 2
# A limit that depends on the schedule is known only once the network is drawn and scheduled.
REFUSED_WITHIN_S = 10
LONG_JOBS_LEFT_AFTER_S = 1


def check_corner(corner: Corner) -> bool:
    leave_s = LONG_JOBS_LEFT_AFTER_S if corner.ending == "under way" else None
    outcome = run_capped(corner.build, corner.captures, leave_s)
    is_good = outcome.ending in (corner.ending, "finished" if leave_s else None)
    if outcome.ending == "refused":
        is_good = is_good and outcome.seconds <= REFUSED_WITHIN_S and "\n" not in outcome.remark
    _print(is_good, corner.name, outcome, outcome.remark)
    return is_good


def check_growth(growth: Growth) -> bool:
    small = run_capped(lambda: growth.build(growth.size), growth.captures)
    large = run_capped(lambda: growth.build(STEP * growth.size), growth.captures)
    for outcome in (small, large):
        if outcome.ending != "finished":
            _print(False, growth.name, outcome, outcome.remark)
            return False
    job, time, memory = STEP**growth.order, large.seconds / small.seconds, large.peak_mb / small.peak_mb
    is_good = max(time, memory) <= ALLOWED_EXCESS * job
    _print(is_good, growth.name, large, f"job {job}×, time {time:.1f}×, memory {memory:.1f}×")
    return is_good


def _print(is_good: bool, name: str, outcome: Outcome, remark: str) -> None:
    figures = f"{outcome.seconds:5.1f} {outcome.peak_mb:6.0f} {outcome.unstoppable_s:6.1f}"
    print(f"{'ok' if is_good else 'FAILS':5} {name:36} {outcome.ending:10} {figures}  {remark}", flush=True)


def warm_up() -> None:
    """Loads the libraries and the compiled code, which the children then inherit."""
    both = cases.rates("p-mmse"), cases.data("7.2", 2, quantiser="bfp", direction="both"), cases.radio(doppler_hz=10)
    run_here(cases.network(4, 30, cases.NO_MASK, cases.STICKY, cases.REUSE, *both), ("trace", "iq", "pcap"))
    run_here(cases.network(4, 8, cases.scheme("ci")))
    run_here(cases.network(4, 8, cases.pool("all", "colouring")))


def main(texts: list[str]) -> int:
    chosen = [case for case in (*cases.CORNERS, *cases.GROWTHS) if any(text in case.name for text in texts or [""])]
    if not chosen:
        sys.exit(f"no case has {' or '.join(map(repr, texts))} in its name")
    warm_up()
    print(f"{'':53} {'s':>5} {'MB':>6} {'stop s':>6}")
    verdicts = [check_corner(case) if isinstance(case, Corner) else check_growth(case) for case in chosen]
    print(f"{sum(verdicts)} of {len(verdicts)} cases hold")
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
