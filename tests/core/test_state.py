import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from anomaly.core.errors import AnomalyError, UnknownVersionError
from anomaly.core.state import StoredFormat, conform, decode, encode, write_atomically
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


def test_each_version_goes_through_the_migrations_that_follow_it():
    steps = [lambda state, to=to: {"through": [*state["through"], to]} for to in (2, 3)]
    example = StoredFormat("example", *steps)
    stored = [encode({"through": []}, "example", version) for version in (1, 2)]
    stored.append(example.encode({"through": []}))
    assert [example.decode(data)["through"] for data in stored] == [[2, 3], [3], []]
    for version in (0, 4, "1"):
        with pytest.raises(UnknownVersionError):
            example.decode(encode({}, "example", version))


def test_an_array_is_conformed_by_field_name():
    old = np.array([(1, [2, 3], (4,))], [("tag", "i4"), ("sums", "i8", 2), ("inner", [("kept", "f4")])])
    inner = [("new", "u1"), ("kept", "f8")]
    (row,) = conform(old, np.dtype([("inner", inner), ("sums", "i8", 3), ("new", "i8"), ("tag", "i8")]))
    assert [row[name].tolist() for name in row.dtype.names] == [(0, 4), [2, 3, 0], 0, 1]


@pytest.mark.parametrize("today", [[("other", "i8", 2)], [("sums", "i8", 1)], [("sums", "i8")]])
def test_conforming_never_drops_what_was_stored(today):
    with pytest.raises(ValueError):
        conform(np.ones(2, [("sums", "i8", 2)]), np.dtype(today))
