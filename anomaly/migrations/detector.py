"""The detector's learned state, from a reference, a checkpoint or a cluster's shard."""

from anomaly.core.state import State


def from_version_1(state: State) -> State:
    return state
