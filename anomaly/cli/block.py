"""`anomaly block`: prints the rules that would stop an alert's attack."""

from pathlib import Path

import click

from anomaly.cli import options as shared
from anomaly.cli.terminal import say


@click.command(
    "block", short_help="Print narrow rules that stop an alert's attack, for a firewall or router."
)
@click.argument("alerts", type=shared.FILE)
@click.argument("alert_id", metavar="ID")
@click.option(
    "--as",
    "language",
    type=click.Choice(["tcpdump", "nftables", "flowspec", "cisco", "juniper"], case_sensitive=False),
    default="tcpdump",
    show_default=True,
    help="flowspec is for GoBGP, and cisco for IOS XR.",
)
def command(alerts: Path, alert_id: str, language: str) -> None:
    """Print the rules of an alert in ALERTS, a JSON Lines file or a store. The start of its ID is enough.

    Nothing is applied. What the rules catch, and what else they would drop, goes to standard error.

    \b
    Example:
      anomaly block alerts.jsonl 5f1c0e9a --as nftables > block.nft
    """
    from anomaly.alerts.formats.block_rules import blocking_in, remarks_on, rules_as
    from anomaly.console.lookup import find_alert

    alert = find_alert(alerts, alert_id, say)
    click.echo(rules_as(language, alert))
    for remark in remarks_on(blocking_in(alert)):
        say(remark)
