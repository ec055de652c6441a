"""What a file's values may leave open, chiefly the order of day and month, and the decimal mark."""

from dataclasses import dataclass, field

import numpy as np

from anomaly.core.errors import AnomalyError
from anomaly.core.units import parse_bandwidth
from anomaly.ingest.logs.cells import Cells
from anomaly.ingest.logs.half_days import TwelveHourClock
from anomaly.ingest.logs.memory import LogMemory
from anomaly.ingest.logs.settings import LogSettings
from anomaly.ingest.logs.table import TextTable
from anomaly.ingest.logs.zones import LocalTime


@dataclass
class Convention:
    """Taken from the settings, or else from the values that can be read only one way."""

    question: str
    stated: str | None
    learns: bool
    seen: set[str] = field(default_factory=set)
    assumed: str | None = None
    doubt: str = ""  # about the first value that was read without an answer
    unanswered: bool = False

    def observe(self, answer: str, rows: np.ndarray) -> None:
        if self.learns and rows.any():
            self.seen.add(answer)
            if self.assumed and self.assumed not in self.seen:
                raise AnomalyError(self.doubt)

    def answer(
        self, table: TextTable, cells: Cells, unclear: np.ndarray, usual: str | None = None
    ) -> str | None:
        """How to read the unclear cells. None leaves the table to be read again once there is an answer."""
        if self.stated or not unclear.any():
            return self.stated
        if len(self.seen) == 1:
            return next(iter(self.seen))
        if not self.learns:
            if not usual:
                table.reject(unclear, f"a value {self.question}", cells)
            return usual
        first = int(unclear.argmax())
        if not self.doubt or (self.assumed and not usual):
            self.doubt = f"{table.place(first % table.size)}: {cells.shown(first)} {self.question}"
            self.assumed = usual
        if self.seen and not usual:
            raise AnomalyError(self.doubt)
        self.unanswered |= not usual
        return usual


class Conventions:
    """Those of one file. Messages come from anywhere, so with `learns` off each is read by itself."""

    def __init__(self, settings: LogSettings, learns: bool = True, memory: LogMemory | None = None) -> None:
        self.memory = memory or LogMemory()
        self.half_days = TwelveHourClock()
        self.dates = Convention(
            "may have the day or the month first; give --date-order dmy or --date-order mdy",
            settings.date_order,
            learns,
        )
        self.decimal = Convention(
            "may have a decimal mark or a thousands separator; give --decimal . or --decimal ,",
            settings.decimal,
            learns,
        )
        self.local = LocalTime(settings.timezone, follows_order=learns)
        self.bits_per_value = round(8 * parse_bandwidth(f"1{settings.unit or 'bit/s'}"))
        self.usual_decimal: str | None = "."
        self.fractional_counts = not learns  # whether bytes and packets may have a fraction
        self.spreadsheet_days: bool | None = False  # whether times count days; None until the first are seen

    @property
    def doubts(self) -> list[str]:
        return [each.doubt for each in (self.dates, self.decimal) if each.unanswered and not each.seen]

    def was_in_doubt(self) -> bool:
        return self.dates.unanswered or self.decimal.unanswered

    def start_again(self) -> None:
        """Before reading again the tables that waited for an answer."""
        self.dates.unanswered = self.decimal.unanswered = False
        self.local.forget()
        self.memory, self.half_days = LogMemory(), TwelveHourClock()
