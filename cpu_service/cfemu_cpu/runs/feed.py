"""All that happens in a run, in order, for a reader who may come late or come back.

It is read from the store, at the reader's own pace. So the run keeps no queue for a reader, and waits for none.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self

from cfemu_cpu.results.run import SPARE_ROUNDS, Run
from cfemu_cpu.store.runs import Store
from cfemu_shared.scenario.script import Script

END_ID = "end"
ID_PATTERN = rf"^(\d{{1,9}}-\d{{1,9}}-\d{{1,9}}|{END_ID}|)$"

_ROUNDS_AT_ONCE = 100


class Message(NamedTuple):
    kind: Literal["round", "event", "incident", "end"]
    id: str
    content: dict[str, Any]


@dataclass
class Feed:
    """How many rounds, events and incidents a reader has had. A message's id is this place, just after it.

    Events count in the order in which they act. A live one goes behind all that were sent, so no count ever shifts.
    """

    rounds: int
    events: int
    incidents: int

    @classmethod
    def after(cls, message_id: str) -> Self:
        return cls(*map(int, message_id.split("-")))

    @classmethod
    def from_round(cls, round_index: int, run: Run, script: Script) -> Self:
        first = min(round_index, run.rounds_done)
        events = script.count_before(first)
        earlier_incidents = sum(incident.round < first for incident in run.incidents)
        return cls(max(first, run.kept_rounds.start), events, run.incidents_dropped + earlier_incidents)

    def read(self, run: Run, script: Script, store: Store) -> Iterator[Message]:
        """The next messages, if there are any. `script` must be at least as new as `run`."""
        first = max(self.rounds, run.kept_rounds.start - SPARE_ROUNDS)
        last = min(first + _ROUNDS_AT_ONCE, run.rounds_done)
        for record in store.records(run.id, range(first, last), arrays=False):
            yield from self._before(record.round, run, script)
            self.rounds = record.round + 1
            yield self._message("round", record.to_json())
        if last < run.rounds_done:
            return
        yield from self._before(run.next_round, run, script)
        if run.status != "running":
            yield Message("end", END_ID, run.head())

    def _before(self, round_index: int, run: Run, script: Script) -> Iterator[Message]:
        """The incidents and events up to the start of this round."""
        self.incidents = max(self.incidents, run.incidents_dropped)
        for incident in run.incidents[self.incidents - run.incidents_dropped :]:
            if incident.round > round_index:
                break
            self.incidents += 1
            yield self._message("incident", incident.model_dump())
        last_round = min(round_index, script.scenario.rounds - 1)
        while self.events < len(script.events) and (event := script.events[self.events]).round <= last_round:
            self.events += 1
            yield self._message("event", event.model_dump(mode="json"))

    def _message(self, kind: Literal["round", "event", "incident"], content: dict[str, Any]) -> Message:
        return Message(kind, f"{self.rounds}-{self.events}-{self.incidents}", content)
