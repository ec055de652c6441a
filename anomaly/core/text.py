"""Text from users or traffic, made safe to show."""

import re


def printable(text: str) -> str:
    r"""Escape whatever a terminal would act on instead of showing.

    >>> print(printable("up\x1b[2J\nlink é"))
    up\x1b[2J\nlink é
    """
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def spreadsheet_safe(text: str) -> str:
    """Keep a CSV field from being run as a formula, or acting on a terminal.

    >>> spreadsheet_safe("=1+1"), spreadsheet_safe("uplink")
    ("'=1+1", 'uplink')
    """
    text = "".join(c if c in "\t\r\n" else printable(c) for c in text) if not text.isprintable() else text
    return "'" + text if text.startswith(("\t", "\r")) or text.lstrip().startswith(tuple("=+-@")) else text


def matches_wildcards(pattern: str, name: str) -> bool:
    """Only `*` is special, since names may hold brackets and question marks."""
    first, *rest = map(re.escape, pattern.split("*"))
    middle = "".join(f"(?>.*?{part})" for part in rest[:-1])
    return bool(re.fullmatch(first + middle + (f".*{rest[-1]}" if rest else ""), name, re.DOTALL))


def plural(count: int, noun: str) -> str:
    """
    >>> plural(1, "alert"), plural(1200, "alert")
    ('1 alert', '1,200 alerts')
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
