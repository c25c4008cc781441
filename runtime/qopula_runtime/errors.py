"""The failures that a user is told of, in place of a traceback."""


class QopulaError(Exception):
    """A failure whose message names the cause and, where there is one, the fix."""


class InputError(QopulaError):
    """Bad input, or a request past a limit. The command exits with status 2."""


class BackendError(QopulaError):
    """A backend failed. The command exits with status 1."""


class Stopped(QopulaError):
    """The run would pass what was approved. Nothing more is sent; the results so far stand."""
