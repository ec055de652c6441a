"""The interface of the service's sources of records."""

import time

from anomaly.core.errors import AnomalyError
from anomaly.core.state import State
from anomaly.ingest.tally import Tally
from anomaly.runtime.engine import Engine
from anomaly.runtime.service.step import Step


class RecordSource:
    """Nothing starts until `open`."""

    def __init__(self, tally: Tally, identity: str) -> None:
        self.tally = tally
        self.identity = identity  # a saved position is only for a source of the same identity
        self.has_ended = False
        self.heard: dict[
            str, float
        ] = {}  # the wall clock at the latest record of it, its parts and exporters
        self._heard_at = time.monotonic()

    def open(self, position: State | None) -> None:
        raise NotImplementedError

    def poll(self, engine: Engine | None) -> Step | None:
        """The next step, after a short wait at most."""
        raise NotImplementedError

    def drain(self, finishing: bool) -> Step | None:
        """The last call: whatever it holds that would be lost, or if `finishing`, left unjudged."""
        return None

    def close(self) -> None:
        pass

    @property
    def tallies(self) -> list[Tally]:
        return [self.tally]

    @property
    def quiet_seconds(self) -> float:
        """How long it is known to have had nothing to give."""
        return time.monotonic() - self._heard_at

    @property
    def usual_delay_ns(self) -> int:
        """How long after their end its format writes flows, if that is known to be long."""
        return 0

    @property
    def lag(self) -> dict[int, int]:
        """Unread messages, by partition."""
        return {}

    @property
    def failure(self) -> AnomalyError | None:
        """Why it cannot be read just now. It keeps trying."""
        return None

    def _position(self, **content: object) -> State:
        return {"source": self.identity, **content}
