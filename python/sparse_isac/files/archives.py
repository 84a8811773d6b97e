"""SigMF archives, unpacked into a temporary folder.

The `sigmf` package would unpack a compressed one into memory, and a recording may be far larger.
"""

import lzma
import os
import re
import shutil
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO, Any

# Each mark has about 28 fixed bits or more, so raw samples do not begin with one by chance.
_MARKS = {
    "gzip": rb"\x1f\x8b\x08[\x00-\x1f]....[\x00\x02\x04]",
    "xz": rb"\xfd7zXZ\x00",
    "zip": rb"PK\x03\x04",
    "bzip2": rb"BZh[1-9]1AY&SY",
    "zstd": rb"\x28\xb5\x2f\xfd",
    "tar": rb".{257}ustar",
}
ARCHIVE_SUFFIXES = (".sigmf", ".tar", ".gz", ".tgz", ".xz", ".zip", ".bz2", ".zst")
HEAD_BYTES, _MOST_MEMBERS = 262, 1000
# /tmp is often held in memory.
_ON_DISK = "/var/tmp"


def archive_kind(head: bytes) -> str | None:
    return next((kind for kind, mark in _MARKS.items() if re.match(mark, head, re.DOTALL)), None)


def unpacked(path: Path, kind: str) -> TemporaryDirectory[str]:
    """Its regular files, side by side: no name in it can lead out of the folder."""
    is_own = "TMPDIR" not in os.environ and os.access(_ON_DISK, os.W_OK)
    folder = TemporaryDirectory(prefix="sparse-isac-", dir=_ON_DISK if is_own else None)
    try:
        for number, (name, size, source) in enumerate(_members(path, kind)):
            target = Path(folder.name, PurePosixPath(name).name)
            if target.name.startswith("._"):  # What macOS adds to an archive.
                continue
            if target.exists() or number >= _MOST_MEMBERS:
                raise ValueError("it holds several recordings; unpack it, and name one")
            if size > shutil.disk_usage(folder.name).free:
                raise ValueError(
                    f"it unpacks to {size / 1e9:.3g} GB, which {target.parents[1]} has no room "
                    "for; set TMPDIR to a folder that has"
                )
            with target.open("wb") as file:
                shutil.copyfileobj(source, file, 2**20)
    except (
        tarfile.TarError,
        zipfile.BadZipFile,
        EOFError,
        lzma.LZMAError,
        zlib.error,
        RuntimeError,
    ) as error:
        folder.cleanup()
        raise ValueError(
            f"it is {kind} data, but no whole SigMF archive ({error}); unpack it first"
        ) from error
    except BaseException:
        folder.cleanup()
        raise
    return folder


def _members(path: Path, kind: str) -> Iterator[tuple[str, int, IO[bytes] | Any]]:
    if kind == "zip":
        with zipfile.ZipFile(path) as archive:
            for entry in (entry for entry in archive.infolist() if not entry.is_dir()):
                with archive.open(entry) as source:
                    yield entry.filename, entry.file_size, source
        return
    with tarfile.open(path, "r:*") as tar:
        for member in (member for member in tar if member.isfile()):
            yield member.name, member.size, tar.extractfile(member)
        # Only at its end is a compressed stream held against its checksum.
        while tar.fileobj is not None and tar.fileobj.read(2**20):
            pass
