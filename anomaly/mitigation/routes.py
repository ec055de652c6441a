"""The routes for an alert, and the guards that they must pass."""

from ipaddress import ip_network
from typing import NamedTuple

from anomaly.alerts.formats.block_rules import Network, blocking_in, drop_rules, flowspec_routes
from anomaly.alerts.message import Alert
from anomaly.core.errors import AnomalyError
from anomaly.mitigation.settings import MitigationSettings


class Route(NamedTuple):
    family: str
    words: tuple[str, ...]  # as `gobgp global rib add` takes them

    def __str__(self) -> str:
        return " ".join(self.words)


def routes_for(alert: Alert, settings: MitigationSettings) -> list[Route]:
    rules = drop_rules(blocking_in(alert)["rules"])
    if settings.method == "flowspec":
        routes = [Route(family, (*words, "then", "discard")) for family, words in flowspec_routes(rules)]
    else:
        victims = dict.fromkeys(net for rule in rules for net in rule.destinations)
        if any(net.num_addresses > 1 for net in victims):
            raise AnomalyError("a blackhole would cut off a whole prefix")
        routes = [_blackhole(net, settings) for net in victims]
    check_guards(routes, settings)
    return routes


def _blackhole(victim: Network, settings: MitigationSettings) -> Route:
    hops = [hop for hop in settings.next_hop if ip_network(hop).version == victim.version]
    via = ("nexthop", hops[0]) if hops else ()
    return Route(f"ipv{victim.version}", (str(victim), *via, "community", settings.community))


def check_guards(routes: list[Route], settings: MitigationSettings) -> None:
    if not routes:
        raise AnomalyError("the alert names no victim")
    for route in routes:
        victim = (
            _network_after("destination", route) if "flowspec" in route.family else ip_network(route.words[0])
        )
        if not victim:
            raise AnomalyError("the alert names no victim")
        protected = map(ip_network, settings.protected)
        if not any(net.version == victim.version and victim.subnet_of(net) for net in protected):  # type: ignore[arg-type]
            raise AnomalyError(f"{victim} is not in a protected network")
        for end in filter(None, (victim, _network_after("source", route))):
            if any(end.overlaps(ip_network(net)) for net in settings.never_block):
                raise AnomalyError(f"{end} is on the never-block list")


def _network_after(key: str, route: Route) -> Network | None:
    return ip_network(route.words[route.words.index(key) + 1]) if key in route.words else None
