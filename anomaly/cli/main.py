"""The `anomaly` command."""

import atexit
import gc
import importlib
import os
import sys
from typing import Any

import click

from anomaly.core.errors import AnomalyError
from anomaly.core.text import printable

# Each is a module of this package with a `command`. Those modules import nothing heavy until they run.
COMMANDS = (
    "demo",
    "inspect",
    "replay",
    "serve",
    "query",
    "block",
    "learn",
    "init",
    "run",
    "publish",
    "check",
    "size",
    "estimate",
)


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return importlib.import_module(f"anomaly.cli.{cmd_name}").command if cmd_name in COMMANDS else None

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except AnomalyError as error:
            raise click.ClickException("\n".join(map(printable, str(error).split("\n")))) from error
        except BrokenPipeError:
            # The reader, such as `head`, has had enough; Python must not try to flush to it at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(1)
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(printable(f"{place}{error.strerror or error}")) from error


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="anomaly")
def main() -> None:
    """Find floods, scans and outages in network traffic, at a false-alert rate that you set.

    \b
    Start with:
      anomaly demo
      anomaly replay capture.pcap --report report.html
    """
    # Importing numba makes a great many long-lived objects. Sifting them for cycles, on the way up and again
    # at exit, and starting threads for linear algebra that is never used, would add a third to a short run.
    gc.set_threshold(300_000)
    atexit.register(gc.freeze)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
