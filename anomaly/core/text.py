"""Text from users or traffic, made safe to show."""


def printable(text: str) -> str:
    r"""Escape whatever a terminal would act on instead of showing.

    >>> print(printable("up\x1b[2J\nlink é"))
    up\x1b[2J\nlink é
    """
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def spreadsheet_safe(text: str) -> str:
    """Keep a CSV field from being run as a formula.

    >>> spreadsheet_safe("=1+1"), spreadsheet_safe("uplink")
    ("'=1+1", 'uplink')
    """
    return "'" + text if text.startswith(("\t", "\r")) or text.lstrip().startswith(tuple("=+-@")) else text
