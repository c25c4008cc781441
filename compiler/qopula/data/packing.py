"""Unpacks compressed files, within the limits on size."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib

from qopula.data.access import FileError
from qopula.model import limits
from qopula.model.spelling import listing

ZIP = b"PK\x03\x04"
_STREAMS = (
    (re.compile(rb"\x1f\x8b"), gzip.open),
    (re.compile(rb"BZh[1-9]1AY&SY"), bz2.open),
    (re.compile(rb"\xfd7zXZ\x00"), lzma.open),
)
# A file of this size does no harm, however tightly it was packed.
_SMALL = 8 * 2**20
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError)


def unpack(content: bytes, name: str) -> bytes:
    """The file within gzip, bzip2, xz or a zip of one file. Anything else is left as it is."""
    try:
        if content.startswith(ZIP):
            return _unzip(content, name)
        for signature, open_stream in _STREAMS:
            if signature.match(content):
                with open_stream(io.BytesIO(content)) as stream:
                    unpacked: bytes = stream.read(_room(content) + 1)
                if len(unpacked) > _room(content):
                    raise _too_large(name, f"more than {_room(content) // 2**20:,}")
                if unpacked.startswith(ZIP):
                    raise _packed_twice(name)
                return unpacked
    except FileError:
        raise
    except (*_DAMAGE, zipfile.BadZipFile) as error:
        message = f"`{name}` is damaged, or is protected by a password"
        raise FileError(message, "save it again, with no password", "path") from error
    return content


def _unzip(content: bytes, name: str) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
            message = f"`{name}` is a zip file with an unusual compression"
            raise FileError(message, "unpack it, and name the file inside", "path")
        check_unpacked_size(sum(member.file_size for member in members), content, name)
        names = [member.filename for member in members if not member.is_dir()]
        if any(part.lower() in ("[content_types].xml", "content.xml") for part in names):
            return content
        names = [part for part in names if not part.startswith("__MACOSX/")]
        if len(names) != 1:
            message = f"`{name}` is a zip file that holds {listing(names, most=3) or 'nothing'}"
            raise FileError(message, "unpack it, and name one file", "path")
        inner = archive.read(names[0])
    if inner.startswith(ZIP):
        raise _packed_twice(name)
    return inner


def _packed_twice(name: str) -> FileError:
    message = f"`{name}` holds a workbook or a zip file, packed once more"
    return FileError(message, "unpack it, and name the file inside", "path")


def check_unpacked_size(size: int, content: bytes, name: str) -> None:
    if size > _room(content):
        raise _too_large(name, f"{size // 2**20:,}")


def _room(content: bytes) -> int:
    return min(limits.DATA_BYTES, max(_SMALL, limits.PACKING_RATIO * len(content)))


def _too_large(name: str, megabytes: str) -> FileError:
    return FileError(
        f"`{name}` unpacks to {megabytes} MB; the limit is {limits.DATA_BYTES // 2**20} MB, "
        f"and {limits.PACKING_RATIO} times its own size",
        "save the columns that the model needs as plain CSV",
        "path",
    )
