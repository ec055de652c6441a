import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from anomaly.core.errors import AnomalyError
from anomaly.core.state import decode, encode, write_atomically
from anomaly.rates.samples.ranks import CANDIDATE

STATE = {
    "rows": np.ones((2, 3), CANDIDATE),
    "none": np.zeros((0, 4)),
    "more": [np.arange(9)[::2], {"x": None}],
}
STORED = encode(STATE, "example", 1)


def test_arrays_come_back_whole_and_writable():
    state = decode(STORED, "example", 1)
    assert np.array_equal(state["rows"], STATE["rows"])
    assert state["rows"].flags.writeable
    assert state["none"].shape == (0, 4)
    assert (state["more"][0].tolist(), state["more"][1]) == ([0, 2, 4, 6, 8], {"x": None})


@given(st.integers(0, len(STORED) - 1))
def test_any_damage_is_noticed(at):
    for damaged in (STORED[:at], STORED[:at] + bytes([STORED[at] ^ 1]) + STORED[at + 1 :]):
        with pytest.raises(AnomalyError):
            decode(damaged, "example", 1)


def test_another_kind_a_later_version_and_a_bomb_are_refused():
    with pytest.raises(AnomalyError, match="not a reference"):
        decode(STORED, "reference", 1)
    with pytest.raises(AnomalyError, match="format 2"):
        decode(encode({}, "example", 2), "example", 1)
    with pytest.raises(AnomalyError, match="limit"):
        decode(encode({"a": np.zeros(10**6)}, "example", 1), "example", 1, max_bytes=10**6)


def test_objects_are_never_stored():
    with pytest.raises(TypeError):
        encode({"a": np.array([object()])}, "example", 1)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "state"
    write_atomically(path, b"old")
    with pytest.raises(TypeError):
        write_atomically(path, "not bytes")
    assert [(file.name, file.read_bytes()) for file in tmp_path.iterdir()] == [("state", b"old")]
