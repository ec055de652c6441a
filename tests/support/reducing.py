"""Drives the first stage alone."""

from collections import defaultdict

from anomaly.rates.points.point import Point, Role
from anomaly.rates.reducer import Reducer
from anomaly.rates.settings import RateSettings
from anomaly.rates.sums.cells import LEDGER, ROLE_BITS, ROLE_MASK
from anomaly.rates.sums.slots import join_slots, no_slots
from anomaly.rates.time.timing import choose_timing
from anomaly.rates.time.watermark import Watermark
from tests.support.records import ns


def reduce(batches, named=None, exclude=(), prefixes=True, **settings):
    """The reducer after the last batch, and all of its slots."""
    settings = RateSettings(**settings)
    reducer, watermark = (
        Reducer(settings, choose_timing(batches[0], settings), named, exclude),
        Watermark(),
    )
    closed = no_slots()
    for batch in [*batches, None]:
        if batch:
            reducer.add(batch, watermark.observe(0, batch))
            if watermark.settled:
                reducer.discard_wild(watermark.leading_ns)
        until = reducer.due(watermark.advance()) if batch else reducer.end()
        for piece in reducer.close(until, prefixes=prefixes):
            closed = join_slots(closed, piece)
    return reducer, closed


def sums(reducer, closed, metric, labels=()):
    """{point's name: {slot since the tests' epoch: sum}}"""
    labels = {(point.high, point.low): point.label for point in labels} | reducer.series.labels
    origin, table = reducer.grid.slot_at(ns(0)), defaultdict(dict)
    for tag, high, low, values, *_ in closed.cells.tolist():
        if tag & ROLE_MASK != LEDGER:
            point = Point(Role(tag & ROLE_MASK), high, low, labels.get((high, low), ""))
            table[point.name][(tag >> ROLE_BITS) - origin] = values[metric]
    return dict(table)
