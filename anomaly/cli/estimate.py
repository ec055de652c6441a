"""`anomaly estimate`: solves overflow problems given as JSON."""

import json
import math
from typing import Any

import click

from anomaly.cli.terminal import announce_compiling, say
from anomaly.core.text import printable

_COLUMNS = {"log_p1": "P^I", "log_p2": "P^II", "log_p3": "P^III(2)", "log_p4": "P^IV"}


@click.command("estimate", short_help="Compute overflow estimates from transition counts.")
@click.argument("problems", metavar="PROBLEMS.jsonl")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object per problem, a line each.")
@click.option(
    "--solver",
    type=click.Choice(["repaired", "A", "B"], case_sensitive=False),
    default="repaired",
    metavar="[repaired|A|B]",
    help="A and B are the paper's algorithms as published, which can stall.  [default: repaired]",
)
def command(problems: str, as_json: bool, solver: str) -> None:
    """Estimate how likely a buffer is to overflow, for each line of PROBLEMS.jsonl (- is standard input).

    A line holds `counts` (a square matrix of transitions seen), `rates` (arrivals per slot in each state),
    `service` (per slot), `buffer`, and optionally `mu` (default 2) and `name`. A bad line is reported, the
    others are still solved, and the exit status is 1. A JSON array or one indented object is read too.

    \b
    Examples:
      anomaly estimate problems.jsonl --json
      echo '{"counts": [[90,10],[10,30]], "rates": [0,8], "service": 5, "buffer": 200}' | anomaly estimate -
    """
    from anomaly.runtime.problems import answers

    announce_compiling()
    failed = False
    for index, answer in enumerate(answers(problems, solver)):
        if as_json:
            click.echo(json.dumps(answer, allow_nan=False))
        else:
            if index == 0:
                click.echo(_row("theta*", *_COLUMNS.values(), note="problem"))
            if "error" not in answer:
                click.echo(_as_text(answer))
        if "error" in answer:
            say(f"Error: {answer['error']}", "red")
            failed = True
    if failed:
        raise click.exceptions.Exit(1)


def _row(*cells: str, note: str) -> str:
    return "".join(f"{cell:>12}" for cell in cells) + f"  {printable(note)}"


def _as_text(answer: dict[str, Any]) -> str:
    note = str(answer.get("name", f"line {answer['line']}"))
    if answer["added"]:
        note += f" (reducible: added {', '.join(f'{i}->{j}' for i, j in answer['added'])})"
    if not answer["converged"]:
        note += " (NOT CONVERGED)"
    theta = "inf" if answer["theta_star"] is None else f"{answer['theta_star']:.6g}"
    return _row(theta, *(_probability(answer[key]) for key in _COLUMNS), note=note)


def _probability(log: float | None) -> str:
    """
    >>> _probability(math.log(0.25)), _probability(-1000.0), _probability(None)
    ('0.25', '5.08e-435', '0')
    """
    if log is None:
        return "0"
    if log > -700:
        return f"{math.exp(log):.3g}"
    exponent, fraction = divmod(log / math.log(10), 1)
    return f"{10**fraction:.3g}e{exponent:.0f}"
