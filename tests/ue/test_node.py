"""A UE host on its own: what its UEs hold, and the samples that they send for it."""

import asyncio

import numpy as np
import pytest

from cfemu_shared import limits
from cfemu_shared.errors import ConflictError, InputError, NotFoundError
from cfemu_shared.protocol.links import DatedGrants
from cfemu_shared.protocol.session import NodeRange, Waveform
from cfemu_shared.protocol.ue import ControlBatch, PilotRequest, UeOpening
from cfemu_ue.host import UeHost

WAVEFORM = Waveform(pilot="shift", subcarriers=16, cyclic_prefix=4, symbols=1, boost=False)


def grants(*rows):
    """From rows of (ap, ue, offset, slot, seq)."""
    columns = np.array(rows, dtype=np.int64).reshape(-1, 5).T.copy()
    return DatedGrants(**dict(zip(("ap", "ue", "offset", "slot", "seq"), columns, strict=True)))


def opened(keep_grants=True, state=None):
    host = UeHost()
    opening = UeOpening(
        epoch=1, nodes=NodeRange(first=0, count=3), waveform=WAVEFORM, keep_grants=keep_grants, state=state
    )
    asyncio.run(host.open("run", opening))
    return host


def signal(host, round_index, *rows, epoch=1):
    """The (ap, ue, offset) that the UEs then hold from APs 0 and 1."""
    signals = ControlBatch(epoch=epoch, round=round_index, aps=NodeRange(first=0, count=2), messages=grants(*rows))
    held = asyncio.run(host.signal("run", signals))
    return list(zip(held.ap, held.ue, held.offset, strict=True))


def pilots(host, round_index, slots, epoch=1):
    return asyncio.run(host.pilots("run", PilotRequest(epoch=epoch, round=round_index, slots=np.array(slots))))


def shifted(offset):
    body = np.roll(np.fft.ifft(np.exp(-1j * np.pi * np.arange(16) ** 2 / 16), norm="ortho"), offset)
    return np.concatenate([body[-4:], body])


def test_equal_grants_give_one_pilot_and_different_ones_add_up():
    host = opened()
    twice, two = [(0, 0, 0, 0, 0), (1, 0, 0, 0, 0)], [(0, 1, 3, 0, 0), (1, 1, 7, 0, 0)]
    released, in_other_slots = [(0, 2, -1, 0, 0)], [(1, 2, 5, 1, 0), (2, 2, 9, 2, 0)]
    signal(host, 0, *twice, *two, *released, *in_other_slots)
    sent = pilots(host, 0, [0, 2])
    assert (sent.slot.tolist(), sent.ue.tolist()) == ([0, 0, 2], [0, 1, 2])
    assert sent.samples == pytest.approx(np.array([shifted(0), shifted(3) + shifted(7), shifted(9)]), abs=1e-6)


@pytest.mark.parametrize("keep_grants", [True, False])
def test_grants_outlast_their_round_only_if_the_network_does(keep_grants):
    host = opened(keep_grants)
    signal(host, 0, (0, 0, 0, 0, 0))
    assert signal(host, 0, (1, 1, 4, 1, 0), (2, 1, 8, 2, 0)) == [(0, 0, 0), (1, 1, 4)]
    assert signal(host, 1) == ([(0, 0, 0), (1, 1, 4)] if keep_grants else [])


def test_a_host_resumes_from_the_state_of_another_with_its_releases():
    first = opened()
    signal(first, 2, (0, 0, 6, 0, 1), (0, 1, -1, 0, 2))
    second = opened(state=asyncio.run(first.state("run")))
    assert signal(second, 3, (0, 1, 9, 0, 1)) == [(0, 0, 6)]


def test_messages_of_another_round_epoch_host_or_run_are_refused():
    host = opened()
    signal(host, 1)
    with pytest.raises(ConflictError, match="round 0 is over"):
        signal(host, 0)
    with pytest.raises(ConflictError, match="epoch 0"):
        signal(host, 1, epoch=0)
    with pytest.raises(ConflictError, match="epoch 0"):
        pilots(host, 1, [0], epoch=0)
    with pytest.raises(InputError, match="UE 3 is not"):
        signal(host, 1, (0, 3, 0, 0, 1))
    asyncio.run(host.close("run"))
    with pytest.raises(NotFoundError):
        signal(host, 1)


def test_pilots_may_fill_the_limit_but_not_pass_it(monkeypatch):
    monkeypatch.setattr(limits, "PILOT_SAMPLES", 2 * 20)
    host = opened()
    signal(host, 0, (0, 0, 0, 0, 0), (0, 1, 4, 0, 0), (1, 2, 0, 1, 0))
    assert pilots(host, 0, [0]).samples.size == 40
    with pytest.raises(InputError, match="more than 40 samples"):
        pilots(host, 0, [0, 1])
