"""`anomaly serve`: starts the web console."""

from pathlib import Path
from typing import Any

import click

from anomaly.cli.options import DURATION


@click.command("serve", short_help="Review alerts in a browser.")
@click.argument("what", metavar="[STORE]", required=False)
@click.option(
    "--host", default="127.0.0.1", show_default=True, help="Where to listen. Any but loopback needs a token."
)
@click.option(
    "--port", type=click.IntRange(0, 65535), default=8080, show_default=True, help="0 takes a free one."
)
@click.option(
    "--token",
    envvar="ANOMALY_TOKEN",
    show_envvar=True,
    help="What users sign in with. Prefer the variable: others on this machine can see a command line.",
)
@click.option(
    "--allow-host",
    "other_names",
    multiple=True,
    metavar="NAME",
    help="Another name by which browsers reach the console, such as a proxy's. May be repeated.",
)
@click.option(
    "--store",
    "kept_in",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Where a followed file's or topic's alerts and triage are kept. [default: its name with .db added]",
)
@click.option(
    "--user-header",
    metavar="NAME",
    help="Take the user's name from this header of a proxy, such as Remote-User.",
)
@click.option(
    "--proxy", "proxies", multiple=True, metavar="NET", help="Whose header is trusted.  [default: loopback]"
)
@click.option("--read-only", multiple=True, metavar="USER", help="Who may only read. May be repeated.")
@click.option(
    "--analyst", "analysts", multiple=True, metavar="USER", help="Who may act; all others then only read."
)
@click.option(
    "--history",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="The kept traffic.  [default: where the store's runs keep it]",
)
@click.option(
    "--keep", type=DURATION, help="Delete ended alerts after this long, such as 90d.  [default: never]"
)
def command(
    what: str | None,
    host: str,
    port: int,
    token: str | None,
    other_names: tuple[str, ...],
    kept_in: Path | None,
    history: Path | None,
    keep: float | None,
    **users: Any,
) -> None:
    """Serve the console and its JSON API.

    STORE is a .db that `replay` or `run` writes with --alerts, or else a JSON Lines file of alerts or
    kafka://HOST:PORT/TOPIC to follow. It defaults to alerts.db, or failing that demo/alerts.db.

    \b
    Examples:
      anomaly serve demo/alerts.db
      anomaly serve alerts.jsonl
      anomaly serve kafka://127.0.0.1:9092/alerts --store triage.db
    """
    from anomaly.cli.terminal import say
    from anomaly.console.access import Access

    access = Access(host, token, other_names, **users)

    from anomaly.console.server import serve

    serve(what, kept_in, access, port, say, history, keep)
