from collections import Counter

import numpy as np
import pytest

from anomaly.rates.sums import conversations as module
from anomaly.rates.sums.conversations import OpenConversations
from tests.support.records import records


@pytest.mark.parametrize("merged_from", [50, 1 << 19])
def test_each_is_given_once_and_whole_whatever_stays_open_around_it(monkeypatch, merged_from):
    monkeypatch.setattr(module, "_MERGED_FROM", merged_from)
    rng, held, booked, closed = np.random.default_rng(0), OpenConversations(), Counter(), []
    for now in range(60):
        slots, ports = now + rng.integers(9, size=900), rng.integers(1000, 1200, 900)
        held.book(records(slots, src_port=ports), np.arange(900), slots)
        booked.update(zip(slots.tolist(), ports.tolist(), strict=True))
        if now == 20:
            held.discard(25)
            booked = Counter({key: count for key, count in booked.items() if key[0] < 25})
        if now == 40:
            saved, held = held.snapshot(), OpenConversations()
            held.absorb(saved)
        closed += list(held.close(now + 1))
    closed += list(held.close(100))
    given = [((int(each["slot"]), int(each["port"].max())), int(each["packets"].sum())) for each in closed]
    assert sorted(given) == sorted(booked.items())
    assert len(held.snapshot()) == 0
