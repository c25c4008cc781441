"""Turns whatever a vendor's SDK raises into a BackendError that holds no credential."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from qopula_runtime.backends.base import TransientError
from qopula_runtime.errors import BackendError, QopulaError

_LONGEST_MESSAGE = 2000
_SHORTEST_SECRET = 8
_HIDDEN = "[hidden]"
_SECRET_NAME = r"token|secret|password|passwd|credential|signature|api[-_ ]?key|access[-_ ]?key"
_SECRETS = (
    re.compile(r"(?i)(\b(?:bearer|basic) +)[\w.~+/=-]{16,}"),
    re.compile(rf"""(?i)((?:{_SECRET_NAME})[\w-]{{0,20}}["']?\s*[=:]\s*["']?)[^\s"'&,;]{{6,}}"""),
    re.compile(r"(://[^\s/@:]+:)[^\s/@]+(?=@)"),
    re.compile(r"()\b(?:AKIA|ASIA)[A-Z0-9]{16}\b"),
    re.compile(r"()\beyJ[\w-]+\.[\w-]+\.[\w-]*"),
)


def scrub(message: str) -> str:
    """The message without keys, tokens or passwords, and cut to a readable length."""
    for name, value in os.environ.items():
        if len(value) >= _SHORTEST_SECRET and re.search(_SECRET_NAME, name, re.IGNORECASE):
            message = message.replace(value, _HIDDEN)
    for pattern in _SECRETS:
        message = pattern.sub(rf"\g<1>{_HIDDEN}", message)
    message = message.strip()
    if len(message) > _LONGEST_MESSAGE:
        half = _LONGEST_MESSAGE // 2
        message = f"{message[:half]} ... {message[-half:]}"
    return message


@contextmanager
def vendor_errors(
    doing: str,
    transient: Callable[[Exception], bool] = lambda error: False,
    raises: type[QopulaError] = BackendError,
) -> Iterator[None]:
    """Report any failure of the block as "`doing`: cause"."""
    try:
        yield
    except QopulaError:
        raise
    except Exception as error:
        kind = TransientError if transient(error) else raises
        # The cause is dropped because a traceback would print it unscrubbed.
        raise kind(f"{doing}: {scrub(str(error)) or type(error).__name__}") from None
