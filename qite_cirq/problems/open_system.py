"""Lindblad models, from Python or from TOML."""

from __future__ import annotations

import os
from bisect import bisect
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import cirq

from qite_cirq.problems.initial_state import InitialState, read_initial_state
from qite_cirq.problems.jumps import KINDS
from qite_cirq.problems.liouville import doubled
from qite_cirq.problems.mixed_state import MixedState, read_mixed_state
from qite_cirq.problems.readers import read_terms
from qite_cirq.problems.readers.messages import check_keys, located, quoted, suggestion
from qite_cirq.problems.readers.objects import is_operator, is_placed_matrix
from qite_cirq.problems.readers.states import read_product, read_vector
from qite_cirq.problems.readers.terms import Terms, qubit_count
from qite_cirq.problems.readers.text import read_toml, source_name
from qite_cirq.validation import positive
from qite_compile.errors import InputError
from qite_compile.pauli import Hamiltonian, Operator

_KEYS = ("qubits", "initial", "hamiltonian", "jumps", "schedule", "observables")
_WRITTEN_EMPTY = {"hamiltonian": '""', "jumps": "[]"}


_MOST_SEGMENTS = 1000
"""Each is synthesised and planned on its own."""
_SAME_TIME = 1e-9
"""A share of the whole time. Durations that add up to it within rounding leave no sliver."""


class Segment(NamedTuple):
    duration: float
    hamiltonian: Hamiltonian
    jumps: tuple[Operator, ...]


@dataclass(frozen=True, init=False)
class OpenSystem:
    """The model d rho / dt = -i [H, rho] + sum over jumps L of (L rho L^+ - {L^+ L, rho} / 2).

    An operator is text such as "X0 + 1j Y0", a Pauli sum, a QuTiP operator, or a pair of a small matrix
    and its qubit indices. The constructor is public, and the attributes are not.

    Args:
        qubits: Their number.
        hamiltonian: The operator H.
        jumps: The operators L, or the results of `decay`, `pumping`, `dephasing` and `depolarising`.
        initial: A string of 0, 1, + and - (all zeros by default), "neel", "plus", a state vector, a QuTiP ket,
            or a circuit. Or a mixed state: a density matrix, a list with one for each qubit, a mapping of such
            strings to probabilities, or "mixed" for the maximally mixed state.
        observables: Hermitian operators by name.
        schedule: Pulses and quenches: a list of mappings with a `duration`, and a `hamiltonian` or `jumps` that
            are added to the system's own for that long. They follow one another from time 0.
        name: What reports call the model.

    Raises:
        InputError: An operator or the state cannot be read, or does not fit the qubits.
    """

    qubits: int
    hamiltonian: Hamiltonian
    jumps: tuple[Operator, ...]
    """With the rates absorbed. Those that are zero are left out."""
    initial: str | cirq.Circuit | tuple[complex, ...] | MixedState
    schedule: tuple[Segment, ...]
    """What is added to the Hamiltonian and the jumps."""
    observables: dict[str, Hamiltonian]
    name: str
    notes: tuple[str, ...] = field(init=False, compare=False, repr=False)
    """What was assumed in reading the model."""

    def __init__(
        self,
        qubits: int,
        hamiltonian: Any = None,
        jumps: Iterable[Any] = (),
        initial: Any = None,
        observables: Mapping[str, Any] | None = None,
        *,
        schedule: Iterable[Mapping[str, Any]] = (),
        name: str = "OpenSystem",
    ) -> None:
        qubits = qubit_count(qubits)
        notes: list[str] = []
        fields = {
            "qubits": qubits,
            "hamiltonian": _hermitian("hamiltonian", "" if hamiltonian is None else hamiltonian, qubits, notes),
            "jumps": _jumps(jumps, qubits, notes),
            "initial": _initial(initial, qubits, notes),
            "schedule": _schedule(schedule, qubits, notes),
            "observables": _observables({} if observables is None else observables, qubits, notes),
            "name": name,
            "notes": tuple(dict.fromkeys(notes)),
        }
        for key, value in fields.items():
            object.__setattr__(self, key, value)


def flattened_start(model: OpenSystem) -> InitialState:
    if isinstance(model.initial, MixedState):
        return model.initial.flattened(model.qubits)
    return doubled(read_initial_state(model.initial, model.qubits))


def constant_segments(model: OpenSystem, time: float, parts: int) -> list[Segment]:
    """The model up to that time. A schedule is also cut where each of `parts` equal intervals ends."""
    own = Segment(time, model.hamiltonian, model.jumps)
    if not model.schedule or not time:
        return [own]
    ends = list(accumulate(segment.duration for segment in model.schedule))
    cuts = sorted([*(end for end in ends if end < time), *(time * part / parts for part in range(parts + 1))])
    cuts = [cut for cut, later in pairwise(cuts) if later - cut > _SAME_TIME * time]
    segments = []
    for start, end in pairwise([*cuts, time]):
        index = bisect(ends, (start + end) / 2)
        active = [own, *model.schedule[index : index + 1]]
        terms = [term for part in active for term in part.hamiltonian.terms]
        jumps = tuple(jump for part in active for jump in part.jumps)
        segments.append(Segment(end - start, Hamiltonian.from_terms(model.qubits, terms), jumps))
    return segments


def read_open_system(source: OpenSystem | str | os.PathLike[str]) -> OpenSystem:
    """The model in a TOML file, or the model given."""
    if isinstance(source, OpenSystem):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a model is an OpenSystem or the path of a TOML file, not a {type(source).__name__}")
    table, name = read_toml(source), source_name(source)
    with located(name):
        check_keys(table, _KEYS, required=("qubits", "initial"))
        # Asking for these even when empty keeps a lost line from quietly changing the physics.
        for key, empty in _WRITTEN_EMPTY.items():
            if key not in table:
                raise InputError(f"missing key '{key}'; write {key} = {empty}, above any [table], for none")
        return OpenSystem(**table, name=name)


def _within(source: Any, qubits: int, notes: list[str]) -> Terms:
    terms = read_terms(source)
    notes += terms.notes
    if terms.qubits > qubits:
        raise InputError(f"acts on qubit {terms.qubits - 1}, outside the system's qubits 0 to {qubits - 1}")
    if terms.spans_all and terms.qubits < qubits:
        raise InputError(
            f"covers {terms.qubits} of the system's {qubits} qubits without saying which; "
            "number them, as in Z0 Z1 or (matrix, [0, 1])"
        )
    return terms


def _hermitian(key: str, source: Any, qubits: int, notes: list[str]) -> Hamiltonian:
    with located(key):
        return _within(source, qubits, notes).hamiltonian(qubits)


def _jumps(entries: Any, qubits: int, notes: list[str]) -> tuple[Operator, ...]:
    # A Pauli sum is iterable too, but its terms as separate jumps would be another model.
    if not isinstance(entries, list | tuple | Iterator) or is_placed_matrix(entries):
        raise InputError("jumps must be a list of operators, even if there is only one")
    operators = []
    for index, entry in enumerate(entries):
        with located(f"jumps[{index}]"):
            operators += [_within(source, qubits, notes).operator() for source in _expanded(entry, qubits)]
    return tuple(filter(None, operators))


def _expanded(entry: Any, qubits: int) -> list[Any]:
    """The operators that one entry of `jumps` stands for."""
    if isinstance(entry, Mapping) and not entry.keys().isdisjoint(("kind", "rate", "qubits")):
        return [operator for channel in _ready_made(entry, qubits) for operator in _expanded(channel, qubits)]
    if isinstance(entry, list | tuple) and all(map(is_operator, entry)):
        return list(entry)
    return [entry]


def _ready_made(table: Mapping[Any, Any], qubits: int) -> list[Any]:
    check_keys([str(key) for key in table], ("kind", "rate", "qubits"), required=("kind", "rate"))
    kind = str(table["kind"]).strip().lower()
    if kind not in KINDS:
        raise InputError(f"unknown kind {quoted(kind)}{suggestion(kind, KINDS)}; the kinds are {', '.join(KINDS)}")
    sites = table.get("qubits", range(qubits))
    # A lone number could be a count, as it is at the top of the file, or an index.
    if not isinstance(sites, list | tuple | range) or not sites:
        raise InputError("qubits must be a list of indices, such as [0, 1]; leave it out for all qubits")
    with located("qubits"):
        indices = [Terms().index(site) for site in sites]
        if len(set(indices)) < len(indices):
            raise InputError("a qubit is listed twice")
    return [KINDS[kind](index, table["rate"]) for index in indices]


def _initial(initial: Any, qubits: int, notes: list[str]) -> str | cirq.Circuit | tuple[complex, ...] | MixedState:
    if initial is None:
        return "0" * qubits
    if mixed := read_mixed_state(initial, qubits):
        return mixed
    if isinstance(initial, str):
        return read_product(initial, qubits)
    if hasattr(initial, "all_operations"):
        return initial
    vector, assumed = read_vector(initial, qubits)
    notes += assumed
    return tuple(vector.tolist())


def _schedule(entries: Any, qubits: int, notes: list[str]) -> tuple[Segment, ...]:
    entries = list(entries) if isinstance(entries, list | tuple | Iterator) else [None]
    if not all(isinstance(entry, Mapping) for entry in entries) or len(entries) > _MOST_SEGMENTS:
        raise InputError(f"schedule must be a list of up to {_MOST_SEGMENTS:,} tables, each with a duration")
    segments = []
    for index, entry in enumerate(entries):
        with located(f"schedule[{index}]"):
            check_keys([str(key) for key in entry], Segment._fields, required=("duration",))
            hamiltonian = _hermitian("hamiltonian", entry.get("hamiltonian", ""), qubits, notes)
            jumps = _jumps(entry.get("jumps", ()), qubits, notes)
            segments.append(Segment(positive("duration", entry["duration"]), hamiltonian, jumps))
    return tuple(segments)


def _observables(table: Any, qubits: int, notes: list[str]) -> dict[str, Hamiltonian]:
    if not isinstance(table, Mapping) or not all(isinstance(name, str) for name in table):
        raise InputError('observables must map names to operators, as in magnetisation = "Z0 + Z1"')
    for name, source in table.items():
        if source is None or (isinstance(source, str) and not source.strip()):
            raise InputError(f"observables.{name}: the operator is missing")
    return {name: _hermitian(f"observables.{name}", source, qubits, notes) for name, source in table.items()}
