"""Zip and gzip archives, unpacked in memory and only up to the limit for a file."""

from __future__ import annotations

import gzip
import io
import zipfile
import zlib

from qite_cirq.problems.readers.messages import choose, quoted
from qite_cirq.problems.readers.text import read_within_limit
from qite_compile.errors import InputError

_GZIP = b"\x1f\x8b"
SIGNATURES = (b"PK\3\4", _GZIP)


def unpack(data: bytes, key: str | None) -> tuple[bytes, str | None]:
    """The file in the archive, and the key within it. Among several files, the key starts with the file's name."""
    try:
        if data.startswith(_GZIP):
            return read_within_limit(gzip.GzipFile(fileobj=io.BytesIO(data)), "the unpacked file"), key
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            name, key = _member(archive.namelist(), key)
            # The other methods unpack a block whole, however large it turns out.
            if archive.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError("the zip archive has an unusual compression; unpack it first")
            with archive.open(name) as stream:
                return read_within_limit(stream, f"{quoted(name)}, unpacked,"), key
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError, OverflowError) as error:
        raise InputError(f"cannot unpack the zip or gzip archive: {error}") from None


def _member(names: list[str], key: str | None) -> tuple[str, str | None]:
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise InputError("this is a spreadsheet or a document; save it as CSV")
    # Folders, and what macOS adds, hold no operator.
    names = [name for name in names if name.rpartition("/")[2][:1] not in ("", ".")]
    for name in names:
        if key is not None and f"{key}/".startswith(f"{name}/"):
            return name, key[len(name) + 1 :] or None
    likely = [name for name in names if name.endswith((".hdf5", ".h5"))] or names
    if not likely:
        raise InputError("the zip archive is empty")
    return (likely[0], key) if len(likely) == 1 else (choose(names, key, "files"), None)
