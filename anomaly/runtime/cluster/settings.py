"""The `[cluster]` table of a pipeline."""

from typing import Annotated

from pydantic import Field

from anomaly.core.settings import Seconds, Settings


class ClusterSettings(Settings):
    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,64}$")] | None = None
    """The consumer group, and the start of its topics' names. By default derived from the Kafka topics."""
    shards: Annotated[int, Field(ge=1, le=1024)] = 6
    """How many parts the points are split into, and so how many workers can detect. Fixed at first start."""
    commit_every: Annotated[Seconds, Field(ge=0.05, le=60)] = 0.5
    """How long each stage gathers its input. Longer shuffles fewer bytes, and delays alerts."""
    session_timeout: Annotated[Seconds, Field(ge=2, le=120)] = 10
    """How long a worker may be unheard of before others take its work."""

    @property
    def session_seconds(self) -> float:
        """Brokers refuse less than 6 s, unless they are set up otherwise."""
        return max(self.session_timeout, 6)
