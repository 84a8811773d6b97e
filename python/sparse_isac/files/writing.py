"""Output that is never half-written, and never replaces a file unasked."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .reading import PathLike


def check_new(path: PathLike, overwrite: bool) -> Path:
    """Call before the work, so that a bad name costs nothing."""
    path = Path(path)
    if not path.parent.is_dir():
        raise ValueError(f"{path}: the folder {path.parent} does not exist")
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} exists, and is not a regular file")
    if path.exists() and not overwrite:
        raise ValueError(f"{path} exists; choose another name, or ask to overwrite it (--force)")
    return path


def unused_name(path: Path) -> Path:
    """name.png, or else name-2.png, name-3.png and so on."""
    candidate, number = path, 1
    while candidate.exists():
        number += 1
        candidate = path.with_stem(f"{path.stem}-{number}")
    return candidate


@contextmanager
def replacing(path: PathLike, overwrite: bool = True) -> Iterator[Path]:
    """Gives a temporary path, which takes the real one's place if all goes well."""
    target = check_new(path, overwrite).resolve()
    temporary = target.with_name(f".{os.getpid()}.{target.name}")
    try:
        yield temporary
        with temporary.open("rb") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: PathLike, text: str, overwrite: bool = True) -> None:
    with replacing(path, overwrite) as temporary:
        temporary.write_text(text, encoding="utf-8")


def csv_cell(value: Any) -> Any:
    """Keeps a spreadsheet from running text as a formula."""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value
