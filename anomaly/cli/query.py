"""`anomaly query`: sums the kept traffic by a key."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from anomaly.cli import options as shared
from anomaly.cli.terminal import say
from anomaly.core.text import printable

if TYPE_CHECKING:
    from anomaly.history.queries import TrafficTotals

_TABLE_ROWS = 20
_MEASURES = ("bytes", "packets", "flows")


@click.command("query", short_help="Ask the kept traffic who talked to whom, and how much.")
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
@click.option("--address", metavar="NET", help="A host or network at either end.")
@click.option("--peer", metavar="NET", help="A host or network at the other end.")
@click.option("--src", metavar="NET", help="The sending host or network.")
@click.option("--dst", metavar="NET", help="The receiving host or network.")
@click.option("--port", type=click.IntRange(0, 65535), metavar="N", help="A port at either end.")
@click.option("--protocol", metavar="P", help="Such as tcp, udp, icmp or 47.")
@click.option("--since", metavar="T", help="A time such as 2025-03-04T09:00Z, or how long ago, such as 24h.")
@click.option("--until", metavar="T", help="The same; flows that began at it are left out.")
@click.option(
    "--by",
    type=click.Choice(["peer", "src", "dst", "port", "protocol", "asn", "time"], case_sensitive=False),
    default="peer",
    show_default=True,
    help="peer is the other end from --address, or else the pair of hosts. port is the service's.",
)
@click.option("--step", type=shared.DURATION, help="For --by time.  [default: at most 300 steps]")
@click.option(
    "--sort", type=click.Choice(_MEASURES, case_sensitive=False), help="[default: bytes; time in its order]"
)
@click.option(
    "--limit", type=click.IntRange(1, 10**9), metavar="N", help="[default: 20; all with --json or --by time]"
)
@click.option("--timeout", type=shared.DURATION, default="60s", show_default=True, help="When to give up.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object a line.")
@shared.mmdb_option
def command(
    folder: Path, mmdb: list[Path] | None, step: float | None, timeout: float, as_json: bool, **asked: Any
) -> None:
    """Sum the traffic that `replay` or `run` kept in DIR with --history. Times without a zone are UTC.

    \b
    Examples:
      anomaly query history/ --address 192.0.2.7 --by peer --sort flows
      anomaly query history/ --port 53 --since 1h --by src --json
    """
    from pydantic import ValidationError

    from anomaly.history.queries import TrafficHistory
    from anomaly.history.question import Question

    if step is not None and (asked["by"] != "time" or not 1 <= step <= 1e9 or step % 1):
        raise click.UsageError("--step goes with --by time, and is a whole number of seconds.")
    if not (asked["limit"] or as_json or asked["by"] == "time"):
        asked["limit"] = _TABLE_ROWS
    try:
        question = Question(**asked)
    except ValidationError as error:
        mistake = error.errors()[0]
        place = "".join(f"Invalid value for '--{name}': " for name in mistake["loc"][:1])
        raise click.UsageError(printable(f"{place}{mistake['msg'].removeprefix('Value error, ')}.")) from None
    history = TrafficHistory(folder, _network_finder(mmdb) if mmdb else None, min(timeout, 1e6))
    answer = history.totals(question, int(step) if step else None)
    for note in answer["notes"]:
        say(note, "yellow")
    if not answer["groups"]:
        say(f"No traffic meets that. {_held(history.span())}")
    elif as_json:
        for group in answer["groups"]:
            click.echo(json.dumps({question.by: group["key"]} | {m: group[m] for m in _MEASURES}))  # type: ignore[literal-required]
    else:
        click.echo(_as_table(question.by, answer))


def _network_finder(paths: list[Path]) -> Callable[[str], str | None]:
    from anomaly.enrichment.mmdb import Databases

    databases = Databases(paths)
    return lambda address: databases.origin_of(address).network


def _held(span: tuple[int, int] | None) -> str:
    from anomaly.core.units import format_time

    return f"The history spans {' to '.join(map(format_time, span))}." if span else "The history is empty."


def _as_table(heading: str, answer: "TrafficTotals") -> str:
    groups: list[Any] = [*answer["groups"]]
    total: Any = answer["total"]
    rest = {name: total[name] - sum(group[name] for group in groups) for name in _MEASURES}
    groups += [{"key": "others"} | rest] * any(rest.values()) + [{"key": "total"} | total]
    rows = [[heading, *_MEASURES]]
    rows += [[printable(str(each["key"])), *(f"{each[name]:,}" for name in _MEASURES)] for each in groups]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join("  ".join([key.ljust(first), *map(str.rjust, counts, widths)]) for key, *counts in rows)
