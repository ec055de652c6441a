"""Sampling rates: how a record or an options record states one, and which records it then applies to."""

import struct
from collections.abc import Sequence

from anomaly.ingest.exports import elements as e
from anomaly.ingest.exports.settings import MAX_SAMPLING_RATE

Values = dict[int, int]  # of one record, by the places in `elements`
Rates = dict[str, float]  # by subject; 0 where the exporter says that it does not know

EVERYTHING = "all"
_INTERFACE = "interface"
_SUBJECTS = {e.SAMPLER: "sampler", e.INPUT: _INTERFACE, e.TEMPLATE_ID: "template"}


def stated_rate(values: Values) -> float:
    """One packet in how many; 0 if the values do not say.

    >>> stated_rate({e.PACKETS_TAKEN: 1, e.PACKETS_PASSED: 9}), stated_rate({e.INTERVAL: 0xE8030000})
    (10.0, 1000.0)
    """
    taken, interval = values.get(e.PACKETS_TAKEN, 0), values.get(e.INTERVAL, 0)
    if values.get(e.SAMPLE_SIZE) and values.get(e.POPULATION):
        rate = values[e.POPULATION] / values[e.SAMPLE_SIZE]
    elif taken and e.PACKETS_PASSED in values:
        rate = (taken + values[e.PACKETS_PASSED]) / taken
    elif probability := _as_float(values.get(e.PROBABILITY, 0)):
        rate = 1 / probability
    elif MAX_SAMPLING_RATE < interval < 1 << 32:  # one release of MikroTik's RouterOS swaps the bytes
        rate = int.from_bytes(interval.to_bytes(4, "big"), "little")
    else:
        rate = interval or taken
    return float(rate) if 1 <= rate <= MAX_SAMPLING_RATE else 0.0


def _as_float(bits: int) -> float:
    """Reduced-size encoding makes it single precision."""
    if 0 <= bits < 1 << 32:
        return struct.unpack(">f", bits.to_bytes(4, "big"))[0]
    return struct.unpack(">d", bits.to_bytes(8, "big", signed=True))[0]


def subject_of(options: Values) -> str:
    """What an options record gives the rate of."""
    return next(
        (f"{name} {options[value]}" for value, name in _SUBJECTS.items() if value in options), EVERYTHING
    )


def is_by_interface(scopes: Sequence[Rates]) -> bool:
    return any(subject.startswith(_INTERFACE) for rates in scopes for subject in rates)


def announced_rate(flow: Values, template: int, scopes: Sequence[Rates]) -> float | None:
    """The rate that options records give for a flow, from the narrowest scope that has one."""
    flow = flow | {e.TEMPLATE_ID: template}
    subjects = [f"{name} {flow[value]}" for value, name in _SUBJECTS.items() if value in flow]
    if e.SAMPLER in flow:
        for rates in scopes:
            if subjects[0] in rates:
                return rates[subjects[0]]
    for rates in scopes:
        for subject in (*subjects, EVERYTHING):
            if subject in rates:
                return rates[subject]
        if e.SAMPLER not in flow and (rate := sole_rate([rates])):
            return rate
    return None


def sole_rate(scopes: Sequence[Rates]) -> float:
    """An exporter that has only ever named one rate is taken to use it throughout. Otherwise 0."""
    distinct = {rate for rates in scopes for rate in rates.values() if rate}
    return distinct.pop() if len(distinct) == 1 else 0.0
