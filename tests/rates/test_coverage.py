import numpy as np
import pytest

from anomaly.rates.time.coverage import Coverage
from tests.support.records import EPOCH, batches, records
from tests.support.reducing import reduce


def cover(per_slot, one_by_one):
    """The slots that are judged, and those of them that are partial."""
    _, data = reduce(batches(records(np.repeat(np.arange(len(per_slot)), per_slot) + 0.5)))
    coverage, judged, partial, end = Coverage(counted=True, quota=4096), [], [], EPOCH + len(per_slot)
    for until in range(EPOCH + 1 if one_by_one else end, end + 1):
        closed, data = data.split(until)
        covered = coverage.step(closed, until, end if until == end else None)
        judged += (covered.slots - EPOCH).tolist()
        partial += (covered.slots[covered.partial] - EPOCH).tolist()
    return judged, partial


@pytest.mark.parametrize("one_by_one", [False, True])
@pytest.mark.parametrize(
    ("per_slot", "judged", "partial"),
    [
        pytest.param([99, 99, 20, 99], [0, 1, 2, 3], [0], id="a dip is real"),
        pytest.param([99, 99, 20, 0, 0, 40, 99], [0, 1, 2, 5, 6], [0, 2, 5], id="busy input breaks off"),
        pytest.param([1, 0, 0, 2, 0, 1], [0, 1, 2, 3, 4, 5], [0], id="sparse input has zeros"),
        pytest.param([1, *[0] * 61, 1], [0, 62], [0, 62], id="a long silence is a gap even so"),
        pytest.param(
            [50, 0] * 6 + [50], [0, 2, 4, 6, 8, 9, 10, 11, 12], [0, 2, 4, 6, 8], id="habitual silence"
        ),
    ],
)
def test_silence(per_slot, judged, partial, one_by_one):
    assert cover(per_slot, one_by_one) == (judged, partial)


@pytest.mark.parametrize(("running", "judged"), [(1, 1), (20, 200)])
def test_many_running_flows_are_no_silence_but_one_is(running, judged):
    reducer, data = reduce(batches(records(np.zeros(running), end=1000), kind="flows"))
    covered = Coverage(counted=True, quota=4096).step(data, reducer.closed_until, reducer.closed_until)
    assert len(covered.slots) == judged
