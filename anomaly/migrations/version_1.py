"""From version 1 of each stored format to version 2. A step may change the state that it is given.

Fields added to a structured array or to a tracker's record need no step: they are filled in on restoring.
"""

from typing import Any

import numpy as np

from anomaly.core.state import State
from anomaly.migrations import detector, watermark

# Version 1 tagged the tracker's records with the names of their classes.
_RECORD_NAMES = {
    "Background": "background",
    "Book": "incident_table",
    "Claim": "membership",
    "Course": "metric_history",
    "Episode": "background_episode",
    "Excess": "excess",
    "Incident": "incident",
    "Member": "member",
    "Net": "network",
    "Point": "point",
    "Scope": "scope",
    "Told": "last_message",
    "Trace": "trace",
    "Wake": "ended_incident",
}
_FIELD_NAMES = {
    "claims": "assignments",
    "wakes": "ended",
    "strikes": "unexplained",
    "heard": "last_over",
    "courses": "histories",
    "told": "reported",
    "looked": "reviewed",
}
# A collector stored the columns of the records that it held back in this order, with no names.
_COLUMNS = """start_ns end_ns src_high src_low dst_high dst_low bytes packets exporter flows syns interface
    src_port dst_port vlan protocol tcp_flags marks"""


def reference(state: State) -> State:
    _watcher(state["watcher"])
    return state


def checkpoint(state: State) -> State:
    state["engine"]["watermark"] = watermark.from_clocks(state["engine"].pop("lanes"), state.pop("idle"))
    _stages(state["engine"])
    _source_position(state["position"])
    return state


def journal_step(state: State) -> State:
    _rename(state, lanes="partitions")
    _source_position(state["position"])
    return state


def cluster_message(state: State) -> State:
    """Messages between stages and the stages' snapshots share this format, and differ in their keys."""
    stage = state.get("stage", {})
    _stages(stage)
    _rename(state, rest="inactivity", founding="definition", founder_settings="first_settings")
    if "clock" in state:
        state["watermark"] = watermark.from_clocks(state.pop("clock"))
    if "sums" in stage:
        stage |= watermark.from_progress(stage.pop("progress"))
    for watched in [*state.get("watched", ()), *stage.get("waiting", ())]:
        _rename(watched, specimens="sample_records")
        _alarms(watched)
    return state


def _stages(state: State) -> None:
    if "watcher" in state:
        _watcher(state["watcher"])
    if "tracker" in state:
        _tracker_records(state["tracker"])
        _alarms(state["tracker"])


def _source_position(position: State | None) -> None:
    listener = (position or {}).get("listener", {})
    for held in listener.get("hold", {}).get("held", ()):
        held[0] = dict(zip(_COLUMNS.split(), held[0], strict=True))


def _watcher(state: State) -> None:
    _rename(state, roster="points")
    if "capacity" in state:
        state["tests"] = {"capacity": state.pop("capacity")}
    state["detector"] = detector.from_version_1(state["detector"])


def _tracker_records(value: Any) -> None:
    if isinstance(value, dict):
        if "record" in value:
            value["record"] = _RECORD_NAMES[value["record"]]
            _rename(value["fields"], **_FIELD_NAMES)
        value = list(value.values())
    for item in value if isinstance(value, list) else ():
        _tracker_records(item)


def _alarms(value: Any) -> None:
    for key in (
        list(value) if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    ):
        if isinstance(value[key], np.ndarray) and "log_estimates" in (value[key].dtype.names or ()):
            value[key] = detector.alarms_from_version_1(value[key])
        _alarms(value[key])


def _rename(state: State, **new_keys: str) -> None:
    for old in new_keys.keys() & state.keys():
        state[new_keys[old]] = state.pop(old)
