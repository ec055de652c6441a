"""Options that several commands share, and the profile that they add up to."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from anomaly.core import units
from anomaly.core.errors import AnomalyError

if TYPE_CHECKING:
    from anomaly.history.settings import HistorySettings
    from anomaly.runtime.profile import Profile

Command = TypeVar("Command", bound=Callable[..., Any])

FILE = click.Path(dir_okay=False, path_type=Path)


class Quantity(click.ParamType):
    def __init__(self, name: str, parse: Callable[[str], float]) -> None:
        self.name, self._parse = name, parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except ValueError as error:
            self.fail(str(error), param, ctx)


DURATION = Quantity("duration", units.parse_duration)
TIME = Quantity("time", units.parse_time)
FREQUENCY = Quantity("rate", units.parse_frequency)
SIZE = Quantity("size", units.parse_size)
BANDWIDTH = Quantity("bandwidth", units.parse_bandwidth)


def _together(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def apply(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _column_pairs(
    ctx: click.Context, param: click.Parameter, pairs: tuple[str, ...]
) -> dict[str, str] | None:
    if any("=" not in pair for pair in pairs):
        raise click.BadParameter("write it as OURS=THEIRS, such as src_addr=SourceIP")
    return {
        ours.strip().lower(): theirs for ours, _, theirs in (pair.partition("=") for pair in pairs)
    } or None


def _absolute(ctx: click.Context, param: click.Parameter, given: Path | tuple[Path, ...] | None) -> Any:
    return given.absolute() if isinstance(given, Path) else [path.absolute() for path in given or ()] or None


def alerts_option(default_note: str = "") -> Callable[[Command], Command]:
    text = (
        "A JSON Lines file, a .db store for `anomaly serve`, -, kafka://HOST:PORT/TOPIC, syslog://HOST:PORT, "
    )
    text += "notify+URL or a webhook's URL, perhaps with ?format=ecs or ?min_severity=high. "
    text += f"May be repeated.{default_note}"
    return click.option("--alerts", "targets", multiple=True, metavar="TO", help=text)


history_options = _together(
    click.option(
        "--history",
        metavar="DIR",
        type=click.Path(file_okay=False, path_type=Path),
        help="Keep the traffic here as flows, for `anomaly query` and the console.",
    ),
    click.option("--history-keep", type=DURATION, help="How long flows are kept.  [default: 30d]"),
    click.option("--history-size", type=SIZE, help="The most that the history may take.  [default: 20GB]"),
)


def history_from(options: dict[str, Any], base: "HistorySettings | None" = None) -> "HistorySettings | None":
    from anomaly.history.settings import HistorySettings

    names = {"folder": "history", "keep": "history_keep", "max_size": "history_size"}
    given = {key: options[name] for key, name in names.items() if options.get(name) is not None}
    if given:
        require_file_locks("--history")
    if given and not base and "folder" not in given:
        raise click.UsageError("--history-keep and --history-size go with --history DIR.")
    if 0 in given.values():
        raise click.UsageError("--history-keep and --history-size must be more than zero.")
    return HistorySettings(**(base.model_dump() if base else {}) | given) if given else base


inputs_argument = click.argument(
    "inputs", metavar="INPUT...", nargs=-1, required=True, type=click.Path(readable=False)
)

input_options = _together(
    click.option(
        "--config", type=FILE, help="A TOML profile: named points, exclusions, silences and settings."
    ),
    click.option(
        "--as",
        "read_as",
        type=click.Choice(["exports"], case_sensitive=False),
        help="Read a capture's UDP payloads as NetFlow, IPFIX or sFlow.",
    ),
    click.option(
        "--timezone",
        metavar="ZONE",
        help="The zone of times that state none, and of daily seasons, such as Europe/Oslo.  [default: UTC]",
    ),
    click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="OURS=THEIRS",
        callback=_column_pairs,
        help="Name a CSV column, such as src_addr=SourceIP. May be repeated.",
    ),
    click.option(
        "--encoding", metavar="NAME", help="The code page of text that is not Unicode, such as cp1252."
    ),
    click.option(
        "--date-order",
        type=click.Choice(["dmy", "mdy"], case_sensitive=False),
        help="How to read a date such as 01/02/2024.",
    ),
    click.option(
        "--decimal", type=click.Choice([".", ","]), help="The decimal mark, if the file leaves it open."
    ),
    click.option(
        "--unit", metavar="UNIT", help="What a rate series is in, such as Mbit/s or B/s.  [default: bit/s]"
    ),
)

learning_options = _together(
    click.option(
        "--slot", type=DURATION, help="Length of a slot.  [default: 1s; flows 5s; a series' own step]"
    ),
    click.option(
        "--lateness", type=DURATION, help="How long a slot waits for stragglers.  [default: 1s; flows 90s]"
    ),
    click.option(
        "--false-alarms",
        type=FREQUENCY,
        help="False alerts to put up with, per named point and for all hosts together.  [default: 1/week]",
    ),
    click.option("--reference", type=FILE, help="Start from what `anomaly learn` saved."),
)

mmdb_option = click.option(
    "--mmdb",
    multiple=True,
    type=FILE,
    callback=_absolute,
    help="An MMDB file of networks or countries. May be repeated.",
)
detection_options = _together(
    learning_options,
    mmdb_option,
    click.option("--assets", type=FILE, callback=_absolute, help="A CSV file of address, name and owner."),
    click.option(
        "--bad-list",
        "bad_lists",
        multiple=True,
        type=FILE,
        callback=_absolute,
        help="A text file of bad addresses. May be repeated.",
    ),
    click.option(
        "--capacity", type=BANDWIDTH, help="The link's capacity, such as 1Gbit/s, for capacity alerts."
    ),
    click.option("--buffer", type=SIZE, help="The link's buffer, such as 10MB."),
    click.option(
        "--overflow",
        type=click.FloatRange(0, 1, min_open=True, max_open=True),
        metavar="P",
        help="The overflow probability that raises a capacity alert.  [default: 1e-6]",
    ),
)

# Where each option goes in a profile.
_SETTINGS = {
    "read_as": ["input.read_as"],
    "timezone": ["input.logs.timezone", "detect.timezone"],
    "columns": ["input.logs.columns"],
    "encoding": ["input.logs.encoding"],
    "date_order": ["input.logs.date_order"],
    "decimal": ["input.logs.decimal"],
    "unit": ["input.logs.unit"],
    "mmdb": ["enrich.mmdb"],
    "assets": ["enrich.assets"],
    "bad_lists": ["enrich.lists"],
    "slot": ["slot"],
    "lateness": ["lateness"],
    "false_alarms": ["detect.false_alarms"],
    "capacity": ["link.capacity"],
    "buffer": ["link.buffer"],
    "overflow": ["link.overflow"],
}


def profile_from(options: dict[str, Any], base: "Profile | None" = None) -> "Profile":
    """The profile of --config, or else `base` or the defaults, overridden by the shared options given."""
    from anomaly.runtime.profile import load_profile

    profile = base if base and not options.get("config") else load_profile(options.get("config"))
    link = [options.get(name) is not None for name in ("capacity", "buffer", "overflow")]
    if any(link) and not all(link[:2]) and not profile.link:
        raise click.UsageError("Capacity alerts need both --capacity and --buffer.")
    try:
        return profile.updated(
            {path: options.get(name) for name, paths in _SETTINGS.items() for path in paths}
        )
    except AnomalyError as error:
        raise click.UsageError(_in_terms_of_options(str(error))) from None


def _in_terms_of_options(mistakes: str) -> str:
    """
    >>> _in_terms_of_options("link.capacity: Input should be greater than 0")
    "Invalid value for '--capacity': it should be greater than 0"
    """
    path, _, cause = mistakes.partition("\n")[0].partition(": ")
    name = next((name for name, paths in _SETTINGS.items() if path in paths), None)
    if not name:
        return mistakes
    option = {"read_as": "as", "columns": "column"}.get(name, name).replace("_", "-")
    return f"Invalid value for '--{option}': {cause.replace('Input should', 'it should')}"


def refuse_overwriting(inputs: list[Any], outputs: list[Any]) -> None:
    """An output that is also an input or another output would destroy it."""
    taken = {Path(path).resolve(): "an input" for path in inputs if path}
    for output in outputs:
        if not output or str(output) == "-" or re.match(r"[\w+.-]+://|notify\+", str(output)):
            continue
        path = Path(output).resolve()
        if path in taken and not path.is_char_device():
            raise click.UsageError(f"{output} is also {taken[path]}; choose another name.")
        if not path.parent.is_dir():
            raise AnomalyError(f"{output}: the folder {Path(output).parent} does not exist")
        taken[path] = "another output"


def require_file_locks(what: str) -> None:
    try:
        import fcntl  # noqa: F401
    except ImportError:
        raise AnomalyError(f"{what} needs the file locks of Linux or macOS; on Windows, use WSL") from None
