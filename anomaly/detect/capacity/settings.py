"""A real link, as far as its queue is concerned."""

from pydantic import Field

from anomaly.core.settings import Bytes, BytesPerSecond, Settings


class Link(Settings):
    capacity: BytesPerSecond
    """The rate at which the link drains its buffer, such as `1Gbit/s`."""
    buffer: Bytes
    """What the link can queue before it drops, such as `10MB`."""
    overflow: float = Field(default=1e-6, gt=0, lt=1)
    """The highest acceptable probability that the buffer is full."""
