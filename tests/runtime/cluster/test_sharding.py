import numpy as np

from anomaly.core.addresses import pack_address
from anomaly.runtime.cluster import wire
from anomaly.runtime.cluster.sharding import shards_of
from anomaly.runtime.cluster.storage import Storage
from tests.support.cluster import Store


def shards(addresses, count=8):
    return shards_of(*np.array([pack_address(each) for each in addresses], np.uint64).T, count)


def test_a_prefix_stays_together_and_prefixes_spread_evenly():
    for pattern in ("10.1.{}.{}", "2001:db8:0:{}::{}"):
        assert len(set(shards(pattern.format(7, host) for host in range(256)))) == 1
        counts = np.bincount(shards(pattern.format(prefix, 1) for prefix in range(256)), minlength=8)
        assert 16 < counts.min() <= counts.max() < 48


def test_a_new_snapshot_takes_the_place_of_the_old_one_and_its_journal():
    store, noise = Store(), np.random.default_rng(0).integers(256, size=2_000_000, dtype=np.uint8)
    Storage(store).replace(store, {"noise": noise})
    Storage(store).append(store, {"entry": 1})
    assert max(map(len, store.values())) <= wire.MAX_BYTES + 1
    assert np.array_equal(Storage(store).snapshot(store)["noise"], noise)
    assert list(Storage(store).journal(store)) == [{"entry": 1}]
    Storage(store).replace(store, {"small": True})
    assert (Storage(store).snapshot(store), list(Storage(store).journal(store))) == ({"small": True}, [])
    assert len(store) == 2
