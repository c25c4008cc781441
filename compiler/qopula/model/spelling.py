"""Wording shared by messages about names."""

import difflib
from collections.abc import Iterable


def shorten(text: str, length: int = 60) -> str:
    """A user's text, made safe to show on one line of a terminal."""
    shown = "".join(c if c.isprintable() else " " for c in text[:length])
    return shown + "..." if len(text) > length else shown


def string_literal(text: str) -> str:
    """A text as a model writes it: in double quotes, with those inside it doubled."""
    return '"' + text.replace('"', '""') + '"'


def listing(names: Iterable[str], last: str = "and", most: int = 20) -> str:
    quoted = [f"`{shorten(name)}`" for name in names]
    if len(quoted) > most:
        quoted[most:] = [f"{len(quoted) - most} more"]
    return f"{', '.join(quoted[:-1])} {last} {quoted[-1]}" if len(quoted) > 1 else "".join(quoted)


def suggestion(name: str, known: Iterable[str]) -> str | None:
    """A question that offers the nearest known name, if one is near."""
    folded = {candidate[:100].casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name[:100].casefold(), folded, n=1)
    return f"did you mean `{shorten(folded[nearest[0]])}`?" if nearest else None


def choices(name: str, known: Iterable[str]) -> str:
    """The nearest known name, or else all of them."""
    names = list(known)
    return suggestion(name, names) or f"use {listing(names, 'or')}"
