"""Input as users have it: any common encoding, and errors that name the file."""

import codecs
import json
import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..model.checks import shown, suggestion, whole

PathLike = str | os.PathLike[str]
# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def naming(where: PathLike) -> Iterator[None]:
    """Turns what goes wrong inside into one ValueError that begins with `where`."""
    try:
        yield
    except OSError as error:
        raise ValueError(f"{where}: {error.strerror or error}") from error
    except RecursionError as error:
        raise ValueError(f"{where}: it is nested too deeply") from error
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from error


def size_of(path: PathLike) -> int:
    """Refuses folders, pipes and devices, which could not be sized and might never end."""
    status = os.stat(path)
    if not stat.S_ISREG(status.st_mode):
        raise ValueError("it is not a regular file")
    return status.st_size


def read_text(path: PathLike, most_bytes: int) -> str:
    """The text, with plain newlines and spaces."""
    if (size := size_of(path)) > most_bytes:
        raise ValueError(f"it has {size} bytes; the limit for this kind of file is {most_bytes}")
    data = Path(path).read_bytes()
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and len(data) > 1 and 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Only comments and titles can be other than ASCII, so which code page does not matter.
        text = data.decode("latin-1")
    if "\0" in text:
        raise ValueError("it is not a text file")
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    return text.translate({0xFEFF: None, 0x200B: None, 0xA0: " ", 0x2212: "-"})


def read_json(path: PathLike, most_bytes: int) -> dict[str, Any]:
    try:
        return table(json.loads(read_text(path, most_bytes)), "the file")
    except json.JSONDecodeError as error:
        raise ValueError(f"it is not valid JSON: {error}") from error


def table(
    value: Any, name: str, keys: Iterable[str] | None = None, needed: Iterable[str] = ()
) -> dict[str, Any]:
    """A dict. Where `keys` are given, it has only those, in lower case."""
    if not isinstance(value, dict):
        raise ValueError(f"{name} is {shown(value)}; it must be a table of keys and values")
    entries = value
    if keys is not None:
        known, entries = list(keys), {}
        for key, entry in value.items():
            plain = key.strip().lower()
            if plain not in known:
                raise ValueError(f"{name} has the unknown key {key!r}; {suggestion(key, known)}")
            if plain in entries:
                raise ValueError(f"{name} gives {plain} twice")
            entries[plain] = entry
    for key in needed:
        if key not in entries:
            raise ValueError(f"{name} needs the key {key}")
    return entries


def check_version(version: Any, newest: int) -> None:
    if whole("version", version, 1) > newest:
        raise ValueError(
            f"version is {version}, from a later release; this one reads up to {newest}"
        )
