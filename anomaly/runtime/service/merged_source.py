"""Several ports, interfaces and perhaps a topic as one source. Each has a clock of its own."""

import time
from dataclasses import replace
from itertools import cycle

from anomaly.core.errors import AnomalyError
from anomaly.core.state import State
from anomaly.ingest.tally import Tally
from anomaly.runtime.engine import Engine
from anomaly.runtime.service.live_source import LiveSource
from anomaly.runtime.service.source import RecordSource
from anomaly.runtime.service.step import Arrival, Step

_FIRST_PARTITION = 1 << 20  # of the ports and interfaces, beyond those of any topic


class MergedSource(RecordSource):
    def __init__(self, parts: dict[str, RecordSource], idle_after: float) -> None:
        super().__init__(Tally(", ".join(parts)), "several")
        self._parts, self._idle_after, self._turns = parts, idle_after, cycle(parts)
        live = [place for place, part in parts.items() if isinstance(part, LiveSource)]
        self._numbers = {place: number for number, place in enumerate(live, _FIRST_PARTITION)}
        self._positions: dict[str, State] = {}
        self._of_topic: tuple[list[int], list[int]] = [], []  # its partitions, and its idle ones
        self._told: list[int] = []
        self._has_flows = any(part.identity != "iface" for part in parts.values())

    def open(self, position: State | None) -> None:
        saved = position["parts"] if position else {}
        self._positions = {place: saved[place] for place in self._parts if place in saved}
        for place, part in self._parts.items():
            part.open(self._positions.get(place))
        self.tally.name = ", ".join(tally.name for tally in self.tallies)

    def poll(self, engine: Engine | None) -> Step | None:
        place = next(self._turns)
        if step := self._parts[place].poll(engine):
            return self._merged(place, step)
        return self._merged(place, Step()) if self._idle() != self._told else None

    def drain(self, finishing: bool) -> Step | None:
        drained = [(place, part.drain(finishing)) for place, part in self._parts.items()]
        steps = [self._merged(place, step) for place, step in drained if step]
        return (
            replace(steps[-1], arrivals=[each for step in steps for each in step.arrivals]) if steps else None
        )

    def close(self) -> None:
        for part in self._parts.values():
            part.close()

    @property
    def tallies(self) -> list[Tally]:
        return [part.tally for part in self._parts.values()]

    @property
    def quiet_seconds(self) -> float:
        return min(part.quiet_seconds for part in self._parts.values())

    @property
    def usual_delay_ns(self) -> int:
        return max(part.usual_delay_ns for part in self._parts.values())

    @property
    def lag(self) -> dict[int, int]:
        return {partition: count for part in self._parts.values() for partition, count in part.lag.items()}

    @property
    def failure(self) -> AnomalyError | None:
        return next(filter(None, (part.failure for part in self._parts.values())), None)

    def _idle(self) -> list[int]:
        quiet = [
            k for place, k in self._numbers.items() if self._parts[place].quiet_seconds > self._idle_after
        ]
        return self._of_topic[1] + quiet

    def _merged(self, place: str, step: Step) -> Step:
        if step.records and not place.startswith("udp:"):  # a port is silent only if its exporters are
            self.heard[self._parts[place].tally.name] = time.time()
        if step.position:
            self._positions[place] = step.position
            step.position = self._position(parts=dict(self._positions))
        if place in self._numbers:
            step.arrivals = [Arrival(self._numbers[place], message) for _, message in step.arrivals]
        elif step.partitions:
            self._of_topic = step.partitions, step.idle
        if self._has_flows:  # whatever comes first, the slots must wait for flows
            step.arrivals = [
                Arrival(
                    k, m._replace(batch=replace(m.batch, kind="flows")) if m.batch.kind == "packets" else m
                )
                for k, m in step.arrivals
            ]
        step.partitions, step.idle = [*self._of_topic[0], *self._numbers.values()], self._idle()
        self._told = step.idle
        return step
