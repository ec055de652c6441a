"""The two watermarks of version 1, the engine's and a shard's, in the one form of version 2."""

from collections.abc import Collection

from anomaly.core.state import State

_NEVER = -(1 << 62)


def from_clocks(state: State, idle: Collection[int] = ()) -> State:
    partitions = [
        [number, {"reached_ns": reached_ns, "settled": not clock[1], "clock": clock, "idle": number in idle}]
        for number, reached_ns, *clock in state["lanes"]
    ]
    return {"time_ns": _NEVER, "partitions": partitions}


def from_progress(state: State) -> State:
    """The keys of a shard's snapshot that take the place of `progress`."""
    partitions, inactivity = [], []
    for number, lane in enumerate(state["lanes"]):
        inactivity.append(lane.pop("rest"))
        lane["idle_through"] = lane.pop("waived")
        partitions.append([number, lane])
    return {
        "watermark": {"time_ns": state["watermark_ns"], "partitions": partitions},
        "inactivity": inactivity,
    }
