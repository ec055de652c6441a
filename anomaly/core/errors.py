"""The one exception that reaches users as a message instead of a traceback."""


class AnomalyError(Exception):
    """Bad input or a failure outside the program. The message names the file, the place and the cause."""
