"""`anomaly init`: writes a pipeline to start from."""

import json
import shlex
from pathlib import Path

import click

from anomaly.cli import options as shared
from anomaly.cli.terminal import say
from anomaly.core.errors import AnomalyError

_TEMPLATE = """\
# What is learned is kept here, so that a restart loses nothing.
state = {state}
# The traffic is kept here as flows, for the console and `anomaly query`: 30 days, and at most 20 GB.
{history}

[source]
# NetFlow, IPFIX and sFlow on udp://; also iface://NAME, or kafka://HOST:PORT/TOPIC.
from = {sources}

[profile.detect]
# How many false alerts you will put up with. There are no thresholds to set.
false_alarms = "1/week"

[profile.alerts]
# Your own networks. Without this they are inferred from the traffic.
{inside}

[[sinks]]
# The console's store.
to = {store}
{sinks}"""
_SINK = """
[[sinks]]
to = {to}
# The least severity to pass on: low, medium, high or critical.
min_severity = "{severity}"
"""


@click.command("init", short_help="Write a working pipeline from a few options.")
@click.argument("file", metavar="[PIPELINE.toml]", default="pipeline.toml", type=shared.FILE)
@click.option(
    "--from",
    "sources",
    multiple=True,
    metavar="FROM",
    help="As for `run`.  [default: UDP ports 2055 and 6343]",
)
@click.option("--inside", multiple=True, metavar="NET", help="One of your own networks. May be repeated.")
@shared.alerts_option()
@click.option(
    "--state", default="state", show_default=True, metavar="DIR", help="Where what is learned is kept."
)
@click.option(
    "--history",
    default="history",
    show_default=True,
    metavar="DIR",
    help="Where the traffic is kept, or off.",
)
def command(
    file: Path,
    sources: tuple[str, ...],
    inside: tuple[str, ...],
    targets: tuple[str, ...],
    state: str,
    history: str,
) -> None:
    """Write a commented pipeline file, and print what to do next. An existing file is never replaced.

    \b
    Example:
      anomaly init --inside 192.0.2.0/24 --alerts notify+slack://TOKEN_A/TOKEN_B/TOKEN_C
    """
    from anomaly.runtime.service.pipeline_file import load_pipeline
    from anomaly.runtime.toml_file import TomlFile

    sources = sources or ("udp://0.0.0.0:2055", "udp://0.0.0.0:6343")
    store = next((target for target in targets if target.endswith(".db")), "alerts.db")
    sinks = (
        _SINK.format(to=_toml(target), severity="medium" if target.startswith("notify+") else "low")
        if "min_severity=" not in target
        else f"\n[[sinks]]\nto = {_toml(target)}\n"
        for target in dict.fromkeys(targets)
        if target != store
    )
    text = _TEMPLATE.format(
        state=_toml(state),
        history='# history = "history"' if history == "off" else f"history = {_toml(history)}",
        sources=_toml(sources),
        inside=f"inside = {_toml(inside)}" if inside else '# inside = ["192.0.2.0/24"]',
        store=_toml(store),
        sinks="".join(sinks),
    )
    file.touch(0o600, exist_ok=False)  # a sink's URL may hold a token
    try:
        file.write_text(text, encoding="utf-8")
        load_pipeline(TomlFile(file))
    except (AnomalyError, UnicodeError) as error:
        file.unlink()
        raise AnomalyError(f"nothing was written: {str(error).split(': ', 1)[-1]}") from None
    name = shlex.quote(str(file))
    say(f"Wrote {file}. Next, from this folder:")
    click.echo(f"anomaly check {name} --send-test\nanomaly run {name}\nanomaly serve {shlex.quote(store)}")
    if any(source.startswith("udp://") for source in sources):
        say("Then point your routers at this machine: see docs/how-to/export-from-a-router.md.")


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
