"""Networks and countries from MMDB files, in the layouts of MaxMind, DB-IP, IPinfo and iptoasn."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from anomaly.core.errors import AnomalyError

_ASN = ("autonomous_system_number", "asn", "as_number")
_ORGANISATION = (
    "autonomous_system_organization",
    "as_name",
    "as_description",
    "as_org",
    "organization",
    "name",
)
_COUNTRY = ("country_code", "country", "registered_country")


class Origin(NamedTuple):
    asn: int | None = None
    organisation: str | None = None
    country: str | None = None

    @property
    def network(self) -> str | None:
        return f"AS{self.asn} {self.organisation or ''}".rstrip() if self.asn else None


class Databases:
    def __init__(self, paths: Iterable[Path]) -> None:
        self._readers = {path: _open(path) for path in paths}

    def __bool__(self) -> bool:
        return bool(self._readers)

    def origin_of(self, address: str) -> Origin:
        found = [
            _origin_in(record)
            for record in map(self._record, self._readers.values(), [address] * len(self._readers))
        ]
        return Origin(*(next(filter(None, facts), None) for facts in zip(*found, strict=True)))

    @staticmethod
    def _record(reader: Any, address: str) -> dict[str, Any]:
        try:
            record = reader.get(address)
        except (ValueError, RuntimeError):  # IPv6 in a file of IPv4, or damage, which must not cost the alert
            return {}
        return record if isinstance(record, dict) else {}


def _open(path: Path) -> Any:
    try:
        import maxminddb
    except ImportError:
        raise AnomalyError(f'{path}: MMDB files need the enrich extra: pip install ".[enrich]"') from None
    try:  # into memory, since an updater may write over the file
        reader = maxminddb.open_database(path, maxminddb.MODE_MEMORY)
        reader.get("192.0.2.1")
    except OSError as error:
        raise AnomalyError(f"{path}: cannot be read: {error.strerror}") from None
    except (ValueError, TypeError, RuntimeError, LookupError):
        raise AnomalyError(
            f"{path}: not an MMDB file, or a damaged one; unpack it if it is compressed"
        ) from None
    return reader


def _origin_in(record: dict[str, Any]) -> Origin:
    if isinstance(traits := record.get("traits"), dict):
        record = traits | record
    number = next((str(record[key]).removeprefix("AS") for key in _ASN if key in record), "")
    asn = int(number) if number.isdecimal() else None
    names = (record.get(key) for key in _ORGANISATION)
    codes = (each.get("iso_code") if isinstance(each, dict) else each for each in map(record.get, _COUNTRY))
    return Origin(
        asn or None,
        next((name for name in names if isinstance(name, str)), None) if asn else None,
        next((code.upper() for code in codes if isinstance(code, str) and len(code) == 2), None),
    )
