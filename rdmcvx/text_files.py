"""Reading text in whatever form it was saved."""

from __future__ import annotations

import codecs
import gzip
import os
import zlib
from typing import TypeAlias

from rdmcvx.errors import InputError, memory_limit

PathLike: TypeAlias = str | os.PathLike[str]

# UTF-32 first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_GZIP_MARK = b"\x1f\x8b"
_DOS_END_OF_FILE = "\x1a"
# Parsing makes Python objects of lines and numbers, which take about this many times the room of the text.
_MEMORY_PER_BYTE = 20
_CHUNK_BYTES = 1 << 24
_MOST_QUOTED_CHARACTERS = 80


def read_text(path: PathLike) -> str:
    """The text with plain line ends, from a file that may be gzipped, or in UTF-8, UTF-16 or UTF-32."""
    data = _read_bytes(path)
    # Bytes of another code page are harmless in a comment. Anywhere else the readers refuse their replacement.
    text = data.decode(_encoding(data), errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip(_DOS_END_OF_FILE)


def quoted(line: str) -> str:
    """The start of a line of a file, for a message."""
    return repr(line[:_MOST_QUOTED_CHARACTERS])


def _read_bytes(path: PathLike) -> bytearray:
    """The content, unpacked. It is read in chunks, since a small gzip file can hold more than fits in memory."""
    most = memory_limit() / _MEMORY_PER_BYTE
    data = bytearray()
    try:
        with open(path, "rb") as raw:
            stream = gzip.GzipFile(fileobj=raw) if raw.peek(len(_GZIP_MARK)).startswith(_GZIP_MARK) else raw
            while len(data) <= most:
                chunk = stream.read(_CHUNK_BYTES)
                if not chunk:
                    return data
                data += chunk
    except (OSError, EOFError, zlib.error, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from error
    raise InputError(f"{path} is too large to read into memory")


def _encoding(data: bytearray) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    if 0 in data[:2]:  # UTF-16 without a mark: our formats all start with an ASCII character
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8"
