"""Others' traffic on a link: frames of one size that come as a Poisson process, in the class of the data."""

import math

import numpy as np

from cfemu_cpu.fronthaul.links import Links
from cfemu_cpu.fronthaul.queues import NEVER_NS
from cfemu_shared import limits, streams
from cfemu_shared.arrays import Ints, ragged_range
from cfemu_shared.errors import InputError

FRAME_BITS = 8 * 1500

# Time is cut into spans with this mean number of frames. Draws are keyed by the span, so that a link has the same
# frames whenever and however often a stretch of time is played.
_FRAMES_PER_SPAN = 32
_POISSON_CDF = np.cumsum([math.exp(-_FRAMES_PER_SPAN) * _FRAMES_PER_SPAN**n / math.factorial(n) for n in range(100)])
_LONGEST_SPAN_NS = 2**50
_MOST_LEAD_SPANS = 256


def background_frames(links: Links, seed: int, purpose: str, link: Ints, entered_ns: Ints) -> tuple[Ints, Ints]:
    """The link and the time of each frame that can be in the way of packets that enter `link` at `entered_ns`."""
    first_ns, last_ns = np.full(len(links.loss), NEVER_NS), np.full(len(links.loss), -NEVER_NS)
    np.minimum.at(first_ns, link, entered_ns)
    np.maximum.at(last_ns, link, entered_ns)
    busy = np.flatnonzero((links.background_load > 0) & (first_ns <= last_ns))
    span_ns = np.rint(np.minimum(_FRAMES_PER_SPAN * FRAME_BITS * 1e3 / links.background_mbps[busy], _LONGEST_SPAN_NS))
    span_ns = span_ns.astype(np.int64)

    # A queue at the load ρ forgets an empty start within about 8/(1 − ρ)² frames.
    lead_frames = 8 / np.maximum(1 - links.background_load[busy], 1e-3) ** 2
    lead_spans = np.minimum(np.ceil(lead_frames / _FRAMES_PER_SPAN), _MOST_LEAD_SPANS).astype(np.int64)
    first_span = first_ns[busy] // span_ns - lead_spans
    spans = last_ns[busy] // span_ns + 1 - first_span
    require_few_frames(_FRAMES_PER_SPAN * spans.sum(dtype=float))

    owner, later = ragged_range(spans)
    span = first_span[owner] + later
    frames = _POISSON_CDF.searchsorted(streams.uniform(seed, f"{purpose}/frames", 0, busy[owner], span))
    of_span, frame = ragged_range(frames)
    owner, span = owner[of_span], span[of_span]
    within = streams.uniform(seed, f"{purpose}/frame-times", 0, busy[owner], span, frame)
    return busy[owner], span * span_ns[owner] + (within * span_ns[owner]).astype(np.int64)


def require_few_frames(frames: float) -> None:
    if frames > limits.BACKGROUND_FRAMES:
        raise InputError(
            f"fronthaul: background_mbps would take about {frames:,.0f} frames to play, and the limit is "
            f"{limits.BACKGROUND_FRAMES:,}: lower it, give it to fewer links, or shorten the block or the timeouts"
        )
