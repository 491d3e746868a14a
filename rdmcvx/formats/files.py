"""Writing files whole or not at all."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from rdmcvx.errors import InputError
from rdmcvx.text_files import PathLike


def check_writable(path: PathLike) -> Path:
    """Refuse, before any long work, a path that cannot be written."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a directory")
    if not (target.parent.is_dir() and os.access(target.parent, os.W_OK)):
        raise InputError(f"cannot write {path}: {target.parent} is not a writable directory")
    return target


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A temporary file, which takes the place of `path` once it is complete."""
    target = check_writable(path)
    partial = target.with_name(f".{os.getpid()}.partial.{target.name}")
    try:
        yield partial
        with partial.open("rb+") as stream:
            os.fsync(stream.fileno())
        partial.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        partial.unlink(missing_ok=True)
