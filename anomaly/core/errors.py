"""The exceptions that reach users as a message instead of a traceback."""


class AnomalyError(Exception):
    """Bad input or a failure outside the program. The message names the file, the place and the cause."""


class UnknownVersionError(AnomalyError):
    """Stored data is sound, but of a format that this release does not know. It must be left as it is."""
