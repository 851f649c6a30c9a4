"""The store and a run that plays on."""

import asyncio
import threading
from contextlib import closing

import pytest

import cfemu
from cfemu.testing.waiting import PATIENCE_S
from cfemu_cpu.instruments.record import Record
from cfemu_cpu.results.run import Run
from cfemu_cpu.runs.live import LiveRun
from cfemu_cpu.runs.turns import Turns
from cfemu_cpu.store.errors import NoRoomError
from cfemu_cpu.store.packing import PackedRound
from cfemu_cpu.store.runs import TEMPORARY, Store
from cfemu_cpu.workers.pool import Workers


@pytest.fixture
def store():
    with closing(Store(TEMPORARY)) as store:
        yield store


@pytest.mark.parametrize("cancelled", [False, True])
def test_a_round_that_the_store_refused_is_never_counted(store, monkeypatch, cancelled):
    """A lost host cancels the attempt, maybe as its round waits for the store."""
    may_fail, record = threading.Event(), Record(0, {})

    def add_round(*_):
        may_fail.wait(PATIENCE_S)
        raise NoRoomError("its disk is full")

    async def keep(live):
        async with live.saving(PackedRound.of(record)):
            live.count_round(record)

    async def play():
        live = LiveRun(run, store, Turns(1), Workers(None))
        keeping = asyncio.create_task(keep(live))
        await asyncio.sleep(0)
        if cancelled:
            keeping.cancel()
            await asyncio.sleep(0)
        may_fail.set()
        await asyncio.gather(keeping, return_exceptions=True)
        with pytest.raises(NoRoomError):
            await live.save()

    store.add(run := Run(id="run", rounds_wanted=2), cfemu.Scenario())
    monkeypatch.setattr(store, "add_round", add_round)
    asyncio.run(play())
    assert (run.rounds_done, store.run("run").rounds_done) == (1, 0)


def test_the_download_of_a_run_that_drops_rounds_does_not_wait_while_it_does(store, monkeypatch):
    store.add(run := Run(id="run", rounds_wanted=None, keep_rounds=50), cfemu.Scenario())

    def play():
        run.rounds_done += 1
        store.add_round(run, PackedRound.of(Record(run.rounds_done - 1, {})), run.kept_rounds.start)

    def read_beside_the_run(*arguments):
        for record in records(*arguments):
            play()
            yield record

    for _ in range(50):
        play()
    records = store.records
    monkeypatch.setattr(store, "records", read_beside_the_run)
    assert [record.round for record in store.verified_records(store.run("run"))] == list(range(50))
