"""Finds, reads and decodes a user's file."""

from __future__ import annotations

import codecs
import os
import re
import stat
import unicodedata
from contextlib import suppress
from itertools import islice
from pathlib import Path

from qopula.model.spelling import shorten, suggestion
from qopula_runtime.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 874)),
    *("mac_roman", "cp850", "cp852", "cp866", "cp932", "gbk", "cp949", "cp950"),
)
_HEAD = 2**16
_CODE_FENCE = re.compile(r"^```\w*$", re.MULTILINE)
_STRAY_BYTES = "qopula-stray-bytes"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Stray bytes in UTF-8 were most likely pasted in from the Western European code page."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_western)


class FileError(InputError):
    """A file that cannot be read, or not in one way only. `argument` is the one at fault."""

    def __init__(self, message: str, help: str | None = None, argument: str | None = None) -> None:
        super().__init__(message, help, argument)
        self.message, self.help, self.argument = message, help, argument

    def __str__(self) -> str:
        return f"{self.message}; {self.help}" if self.help else self.message


def locate(written: str, directory: Path, otherwise: str) -> Path:
    """The file that a model names, also where the model was written on another system."""
    portable = written.strip().replace("\\", "/")
    for form in (written, portable, unicodedata.normalize("NFD", portable)):
        if os.path.exists(path := directory / form):
            return path
    path = directory / portable
    neighbours: list[str] = []
    with suppress(OSError, ValueError), os.scandir(path.parent) as entries:
        neighbours = [entry.name for entry in islice(entries, 2000)]
    help = suggestion(path.name, neighbours) or otherwise
    raise FileError(f"there is no file `{shorten(written, 200)}`", help, "path")


def read_bytes(path: Path, limit: int) -> bytes:
    """The bytes of a regular file. A device or a pipe might never end, so it is not opened."""
    name = f"`{shorten(str(path), 200)}`"
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or a pipe"
            raise FileError(f"{name} is {kind}", "name an ordinary file", "path")
        if status.st_size > limit:
            message = f"{name} is larger than the limit of {limit // 2**20} MB"
            raise FileError(message, "keep only what the model needs in it", "path")
        with path.open("rb") as file:
            return file.read(status.st_size)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or "the path is not valid"
        help = "check the path and the file's permissions"
        raise FileError(f"cannot read {name}: {reason}", help, "path") from None


def marked_encoding(content: bytes) -> str | None:
    """The Unicode encoding that the bytes themselves show, or None for a code page."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:_HEAD]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        content.isascii() or content.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def guess_encoding(content: bytes, names: tuple[str, ...] = ()) -> str:
    """The code page in which the file spells most of these names; Western European in a tie.

    A UTF-8 file with a few stray bytes is still taken as UTF-8.
    """

    def spelt(page: str) -> int:
        head = content[:_HEAD].decode(page, "replace").casefold()
        return sum(name.strip().casefold() in head for name in foreign)

    text = content[:_HEAD].decode("utf-8", "replace")
    stray = text.count("\ufffd")
    mostly_utf8 = len(text) - len(text.encode("ascii", "ignore")) - stray > stray
    pages = ("utf-8", *_CODE_PAGES) if mostly_utf8 else (*_CODE_PAGES, "utf-8")
    foreign = [name for name in names if not name.isascii()]
    return max(pages, key=spelt) if foreign else pages[0]


def decode(content: bytes, encoding: str, name: str, *, guessed: bool = False) -> str:
    """The text, with every line end made a line feed."""
    try:
        if codecs.lookup(encoding).name in ("idna", "punycode", "undefined"):
            raise LookupError(encoding)
        lenient = _STRAY_BYTES if encoding == "utf-8" else "replace"
        text = content.decode(encoding, lenient if guessed else "strict")
    except UnicodeError:
        help = "save it again as UTF-8"
        raise FileError(f"`{name}` is not valid {shorten(encoding)}", help, "encoding") from None
    except (LookupError, ValueError):
        help = 'use a name such as "utf-8", "utf-16" or "cp1252"'
        raise FileError(f"there is no encoding `{shorten(encoding)}`", help, "encoding") from None
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if (position := max(text.find("\x00"), text.find("\x01"))) >= 0:
        line = text.count("\n", 0, position) + 1
        message = f"`{name}` is not plain text: line {line} holds binary data"
        raise FileError(message, "save it again as UTF-8 text", "path")
    return _CODE_FENCE.sub("", text) if "`" in text and "```" in text else text
