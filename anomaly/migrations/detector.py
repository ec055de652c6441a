"""The detector's learned state, from a reference, a checkpoint or a cluster's shard."""

import numpy as np

from anomaly.core.state import State


def _aligned(*fields: tuple) -> np.dtype:
    return np.dtype(list(fields), align=True)


def _each(kind: str, names: str, *shape: int) -> list[tuple]:
    return [(name, kind, shape) for name in names.split()]


# Version 1 stored each series as raw bytes of this layout. The names are those of version 2.
_FORECAST = _aligned(
    *_each("f8", "level expected uncertainty"),
    *_each("f4", "under over"),
    *_each("f8", "residual error sum squares sum_error"),
    *_each("f4", "curve_levels weights", 2),
    ("moments", "f4", 5),
    ("residuals", "f4", 16),
)
_EPISODE = _aligned(
    *_each("?", "on unknown severe"),
    *_each("u1", "kind lead"),
    *_each("i8", "opened onset deviated"),
    *_each("i4", "quiet lull"),
    *_each("f8", "size allowance_spent"),
    *_each("f4", "hold_offs penalties", 3),
)
_SEASON = _aligned(
    ("half_bin", "i8"),
    ("sum", "f8"),
    *_each("i4", "slots alarmed"),
    ("knots", "f4", (2, 2)),
    ("curves", "f4", 2),
    ("known", "?"),
)
_CHAIN = _aligned(
    ("length", "i8"),
    ("path", "u1", 64),
    *_each("u1", "state streak"),
    ("counts", "u1", 25),
    ("usual", "f4", 25),
    ("surprisals", "f4", 30),
)
_HISTORY = _aligned(
    *_each("i8", "last streak last_spike"),
    ("spike", "f8"),
    ("count", "i8"),
    ("alarms", [("day", "f8"), *_each("f4", "size slots")], 12),
)
_SERIES = _aligned(
    *_each("i8", "seen last learned age"),
    *_each("?", "had_traffic fractional newcomer"),
    *_each("f8", "gap gap_margin noise recent_error error_ratio climb centre spread rounds"),
    ("trend", _each("f8", "lead weight square product")),
    ("episode", _EPISODE),
    ("season", _SEASON),
    ("forecasts", _FORECAST, 3),
    ("tails", _each("f4", "limit highest pending"), (4, 2)),
    ("chain", _CHAIN),
    *_each("f4", "observed expected", 64),
    ("peaks", "f4", (4, 2, 16)),
    ("histories", _HISTORY, 2),
)


def _columns(rows: np.ndarray, names: str) -> State:
    return {name: rows[name] for name in names.split()}


def from_version_1(state: State) -> State:
    old = state["series"].view(_SERIES)[:, 0]
    episode, forecasts = old["episode"], old["forecasts"]
    baseline = _columns(old, "learned age gap gap_margin noise recent_error error_ratio climb centre spread")
    baseline |= _columns(old, "trend season")
    baseline["forecasts"] = _columns(
        forecasts, "level expected uncertainty under over error curve_levels weights moments"
    )
    series = _columns(old, "seen last had_traffic fractional newcomer chain observed expected") | {
        "episode": _columns(episode, "on unknown severe kind lead opened onset deviated quiet lull size"),
        "baseline": baseline,
        "windows": _columns(forecasts, "residual sum squares sum_error residuals"),
        "calibration": _columns(old, "tails rounds peaks") | _columns(episode, "hold_offs penalties"),
        "recurrence": _columns(episode, "allowance_spent") | _columns(old, "histories"),
    }
    del state["version"]
    return state | {"series": series, "metrics": max(len(old) // max(len(state["roles"]), 1), 1)}


def alarms_from_version_1(alarms: np.ndarray) -> np.ndarray:
    """Version 2 says which test raised each: 1 for capacity, which is kind 3."""
    fields = [(name, alarms.dtype[name]) for name in alarms.dtype.names or ()]
    marked = np.zeros(alarms.shape, [*fields, ("test", "u1")])
    marked[[name for name, _ in fields]], marked["test"] = alarms, alarms["kind"] == 3
    return marked
