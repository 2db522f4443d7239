"""FCIDUMP files (Knowles and Handy, Comput. Phys. Commun. 54, 75): a Fortran namelist, then one integral a line."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

import numpy as np

from qite_cirq.problems.readers.fermions import check_orbitals, from_molecule
from qite_cirq.problems.readers.messages import quoted
from qite_cirq.problems.readers.numerals import UNSIGNED, real
from qite_cirq.problems.readers.terms import Terms
from qite_cirq.problems.sector import Filling
from qite_compile.errors import InputError

HEADER = re.compile(r"^[ \t\"]*[&$]FCI\b", re.IGNORECASE | re.MULTILINE)

_END = re.compile(r"[&$]END\b|/|[&$][ \t]*$", re.IGNORECASE | re.MULTILINE)
_COMMENT = re.compile(r"[!#].*")
_SETTING = re.compile(r"\b([A-Z]\w*)\s*=\s*([^\s,;\"]*)")
_SEPARATORS = re.compile(r"[\s,;\"]+")
_VALUE = re.compile(rf"[+-]?{UNSIGNED}")
_INDEX = re.compile(r"[0-9]{1,9}")
_BARE_EXPONENT = re.compile(r"(?<=[0-9])(?=[+-][0-9]{3}$)")
"""Fortran leaves out the letter before an exponent of three digits."""
_AGREEMENT = 1e-6
"""In hartree. Two entries for one integral differ by no more than a program's rounding."""

_Indices = tuple[int, ...]


def parse_fcidump(text: str) -> Terms:
    text = _COMMENT.sub("", text)
    start = HEADER.search(text)
    end = start and _END.search(text, start.end())
    if not start or not end:
        raise InputError("the FCIDUMP header has no end: expected &END or /")
    settings = dict(_SETTING.findall(text[start.end() : end.start()].upper()))
    if _is_set(settings, "UHF") or _is_set(settings, "IUHF"):
        raise InputError("an unrestricted (UHF) FCIDUMP is not read; write it from RHF or ROHF orbitals")
    if _is_set(settings, "TREL"):
        raise InputError("a relativistic FCIDUMP is not read; it must hold real, spin-free integrals")
    orbitals = _whole(settings, "NORB")
    if orbitals is None or orbitals < 1:
        raise InputError("the FCIDUMP header must give NORB, the number of orbitals, as 1 or more")
    check_orbitals(orbitals)
    terms = _from_entries(orbitals, _entries(text, end.end(), orbitals))
    terms.filling = Filling(2 * orbitals, _whole(settings, "NELEC"), _whole(settings, "MS2"), binding=True)
    return terms


def _is_set(settings: dict[str, str], name: str) -> bool:
    return settings.get(name, "").lstrip(".").startswith(("T", "1"))


def _whole(settings: dict[str, str], name: str) -> int | None:
    if name in settings and not re.fullmatch(r"[+-]?[0-9]{1,9}", settings[name]):
        raise InputError(f"{name} in the FCIDUMP header must be a whole number, not {quoted(settings[name])}")
    return int(settings[name]) if name in settings else None


def _entries(text: str, start: int, orbitals: int) -> dict[_Indices, float]:
    """Each integral once, under the first of its symmetric index orders."""
    entries: dict[_Indices, float] = {}
    for number, line in enumerate(text[start:].split("\n"), 1 + text.count("\n", 0, start)):
        cells = _SEPARATORS.sub(" ", line).split()
        if not cells:
            continue
        written = _BARE_EXPONENT.sub("e", cells[0])
        if len(cells) != 5 or not _VALUE.fullmatch(written) or not all(map(_INDEX.fullmatch, cells[1:])):
            raise InputError(f"line {number}: expected a real integral and four orbitals, not {quoted(line.strip())}")
        value, indices = real(written), tuple(map(int, cells[1:]))
        used = indices[: 4 - indices.count(0)]
        if max(indices) > orbitals or 0 in used or len(used) == 3:
            raise InputError(f"line {number}: {' '.join(cells[1:])} names no integral over orbitals 1 to {orbitals}")
        if not math.isfinite(value):
            raise InputError(f"line {number}: the integral is infinite")
        if len(used) == 1:
            continue  # An orbital's energy is no part of the Hamiltonian.
        if abs(entries.setdefault(min(_orders(used)), value) - value) > _AGREEMENT:
            raise InputError(
                f"line {number}: the integral {' '.join(cells[1:])} differs from an earlier one that symmetry makes "
                "equal to it. Only real, restricted (RHF or ROHF) orbitals are read"
            )
    return entries


def _orders(indices: _Indices) -> Iterator[_Indices]:
    """Real orbitals make (pq|rs) the same within each pair, and with the pairs exchanged."""
    for first in (indices[:2], indices[:2][::-1]):
        for second in (indices[2:], indices[2:][::-1]):
            yield from (first + second, second + first)


def _from_entries(orbitals: int, entries: dict[_Indices, float]) -> Terms:
    if not any(len(indices) == 2 for indices in entries):
        raise InputError("the FCIDUMP has no one-electron integrals: it may have been cut short")
    integrals = {rank: np.zeros((orbitals,) * rank) for rank in (0, 2, 4)}
    for indices, value in entries.items():
        for order in _orders(indices):
            integrals[len(order)][tuple(index - 1 for index in order)] = value
    # Chemists' (pq|rs) multiplies p^ r^ s q.
    terms = from_molecule(float(integrals[0]), integrals[2], integrals[4].transpose(0, 2, 3, 1))
    if () not in entries:
        terms.notes.append("The FCIDUMP has no line for the core energy, so that is taken to be 0.")
    return terms
