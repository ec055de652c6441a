"""Adds to an alert who its parties are, and where their traffic came in."""

import re
from collections import Counter
from functools import partial

import numpy as np

from anomaly.alerts.enriching import AlertTraffic, Enrich
from anomaly.alerts.formats.parties import host_in_words, ingress_in_words, network_in_words
from anomaly.alerts.message import SEVERITIES, Alert, AsnShare, Enrichment, Ingress
from anomaly.core.addresses import format_exporter, is_ipv4
from anomaly.core.text import printable
from anomaly.enrichment.directory import Directory, directory_for
from anomaly.enrichment.mmdb import Origin
from anomaly.enrichment.settings import EnrichSettings
from anomaly.rates.points.networks import ENDS, End, Net

_MOST_LISTED, _MOST_SAID = 5, 3
_LEAST_SHARE = 0.02
_LISTED_SHARE = 0.1  # in any crowd a few addresses are on some list
_MOSTLY = 0.5


def enricher_for(settings: EnrichSettings) -> Enrich:
    return partial(_enriched, directory_for(settings))


def _enriched(directory: Directory, alert: Alert, traffic: AlertTraffic) -> Alert:
    evidence = alert["evidence"]
    ends = ENDS[traffic.spoofed :]
    _note_listed(directory, traffic, ends)
    shares = evidence["destinations"] + evidence["sources"] * (not traffic.spoofed)
    named = dict.fromkeys(
        filter(None, [alert["address"], *(each["value"] for each in shares), *traffic.listed])
    )
    hosts = [directory.facts_of(Net.parse(address)) for address in named]
    enrichment: Enrichment = {
        "hosts": [facts for facts in hosts if any(list(facts.values())[1:])],
        "source_asns": _asns(directory, traffic, "src") if "src" in ends else [],
        "destination_asns": _asns(directory, traffic, "dst"),
        "ingress": _ingress(directory, traffic),
    }
    if any(enrichment.values()):
        alert["enrichment"] = enrichment
        alert["summary"] = " ".join([alert["summary"], *_sentences(alert, enrichment, traffic)])
    if traffic.listed:
        alert["severity"] = SEVERITIES[min(SEVERITIES.index(alert["severity"]) + 1, len(SEVERITIES) - 1)]
    return alert


def _strangers(traffic: AlertTraffic, end: End) -> list[tuple[Net, float]]:
    top = traffic.excess.top_addresses(end, traffic.metric)
    hosts = (
        (traffic.excess.host(end, row), share)
        for row, share in zip(top.rows, top.shares.tolist(), strict=True)
    )
    return [(host, share) for host, share in hosts if not traffic.is_inside(host)]


def _note_listed(directory: Directory, traffic: AlertTraffic, ends: tuple[End, ...]) -> None:
    for end in ends if directory.has_lists else ():
        listed = [(host, share) for host, share in _strangers(traffic, end) if directory.lists_of(host)]
        if sum(share for _, share in listed) >= _LISTED_SHARE:
            for host, _ in listed[: max(_MOST_LISTED - len(traffic.listed), 0)]:
                traffic.listed[str(host)] = directory.lists_of(host)


def _asns(directory: Directory, traffic: AlertTraffic, end: End) -> list[AsnShare]:
    shares: Counter[Origin] = Counter()
    for host, share in _strangers(traffic, end) if directory.databases else ():
        shares[directory.origin_of(host)._replace(country=None)] += share  # type: ignore[assignment]
    return [
        AsnShare(asn=origin.asn or 0, organisation=origin.organisation, share=round(min(share, 1.0), 3))
        for origin, share in shares.most_common(_MOST_LISTED + 1)
        if origin.asn and share >= _LEAST_SHARE
    ][:_MOST_LISTED]


def _ingress(directory: Directory, traffic: AlertTraffic) -> list[Ingress]:
    rows = traffic.excess.rows
    keys = rows["exporter"] * np.uint64(0x9E3779B97F4A7C15) ^ rows["interface"]
    if not keys.any():
        return []
    top, found = traffic.excess.top(keys, traffic.metric), []
    for row, share in zip(top.rows[:_MOST_LISTED], top.shares.tolist(), strict=False):
        exporter, interface = int(rows["exporter"][row]), int(rows["interface"][row])
        if share >= _LEAST_SHARE:
            name = directory.facts_of(Net(exporter))["name"] if is_ipv4(0, exporter) else None
            address = format_exporter(exporter) if exporter else None
            number = interface if interface or not exporter else None
            found.append(Ingress(exporter=address, name=name, interface=number, share=round(share, 3)))
    return found


def _sentences(alert: Alert, enrichment: Enrichment, traffic: AlertTraffic) -> list[str]:
    told = [
        facts
        for facts in enrichment["hosts"]
        if facts["address"] in traffic.listed
        or facts["address"] in re.findall(r"[\w.:/]*\w", alert["summary"])
    ]
    sentences = [f"{facts['address']} is {host_in_words(facts)}." for facts in told[:_MOST_SAID]]
    if (asns := enrichment["source_asns"]) and not any(facts["asn"] == asns[0]["asn"] for facts in told):
        networks = (f"{network_in_words(each)} ({each['share']:.0%})" for each in asns[:_MOST_SAID])
        sentences.append(f"From {', '.join(networks)}.")
    if (ingress := enrichment["ingress"]) and ingress[0]["share"] > _MOSTLY:
        sentences.append(f"Seen at {ingress_in_words(ingress[0])}.")
    return list(map(printable, sentences))
