"""Choose the reader for a file by its first bytes. Its name plays no part."""

from __future__ import annotations

import io
import os
from pathlib import Path

from qite_cirq.problems.readers import archives, hdf5
from qite_cirq.problems.readers.documents import parse_document
from qite_cirq.problems.readers.matrices import from_npy
from qite_cirq.problems.readers.messages import located
from qite_cirq.problems.readers.saved_operators import is_saved_operator, parse_saved_operator
from qite_cirq.problems.readers.terms import Terms
from qite_cirq.problems.readers.text import decode, read_bytes, source_name
from qite_compile.errors import InputError

KEY_NEEDS_HDF5 = "--key chooses an operator in an HDF5 file or a zip archive, and this is not one"

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "this is a spreadsheet; save it as CSV",
    b"\x80": "this looks like a pickle, which can run code and is never loaded; save the operator as text",
}


def read_file(path: str | os.PathLike[str], key: str | None, label_order: str) -> Terms:
    # A collection may be far larger than the one operator wanted, so it is not read whole.
    if path != "-" and _is_hdf5(file := Path(os.path.expanduser(path))):
        with located(file.name):
            return hdf5.read_hdf5(file, key, label_order)
    data = read_bytes(path)
    with located(source_name(path)):
        if data.startswith(archives.SIGNATURES):
            data, key = archives.unpack(data, key)
        if data.startswith(archives.SIGNATURES):
            raise InputError("the archive holds another archive; unpack it first")
        if data.startswith(hdf5.SIGNATURE):
            return hdf5.read_hdf5(io.BytesIO(data), key, label_order)
        for signature, message in _UNREAD.items():
            if data.startswith(signature):
                raise InputError(message)
        if key is not None:
            raise InputError(KEY_NEEDS_HDF5)
        if data.startswith(b"\x93NUMPY"):
            return from_npy(data, label_order)
        if is_saved_operator(data):
            return parse_saved_operator(data)
        return parse_document(decode(data), label_order)


def _is_hdf5(file: Path) -> bool:
    # Only a regular file can be opened twice: looking into a pipe would use up its first bytes.
    if not os.path.isfile(file) or not os.access(file, os.R_OK):
        return False
    with file.open("rb") as stream:
        return stream.read(len(hdf5.SIGNATURE)) == hdf5.SIGNATURE
