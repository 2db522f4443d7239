"""What every public function that computes has in common."""

from __future__ import annotations

import inspect
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

from qite_cirq.problems.readers.messages import suggestion
from qite_compile.errors import InputError

_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")

_SHARED_ARGUMENTS = {
    "hamiltonian": 'A file, a built-in model such as "heisenberg:5", an expression, a matrix, a graph, or an\n'
    "operator from Cirq, OpenFermion, Qiskit, PennyLane or QuTiP.",
    "initial": 'A string of 0, 1, + and - with qubit 0 first, "neel", "plus", a circuit or a small state vector.\n'
    "By default a low-energy basis state, which the report names.",
    "electrons": "Stay among the states with this many. By default a molecule's file gives it.",
    "spin": "2S, the spin-up electrons less the spin-down ones: 0 for a singlet, 1 for a doublet. By default the\n"
    "file's, or else the lowest.",
    "infidelity": "The most that the accepted state may have. By default 1e-4.",
    "min_success": "The least chance that a run is accepted.",
    "amplify": "Use amplitude amplification: a longer circuit that is nearly always accepted, and costs less for\n"
    "each sample. The planner chooses the rounds.",
    "observe": 'Observables: a mapping of names to operators, or texts such as "mz=Z0 + Z1".',
    "key": "Which operator to take from a file that holds several.",
    "label_order": '"cirq" if qubit 0 is the leftmost letter of a dense label, "qiskit" if the rightmost.',
    "qubits": "Add idle qubits up to this number.",
    "device": 'A processor\'s name, "grid:RxC", "line:N", a specification file or a `cirq_google.GridDevice`.',
    "gateset": '"cz", "sqrt-iswap" or "sycamore". By default the first that the device is calibrated for.',
    "calibration": "Your processor's, for placement, forecast and noise: a `cirq_google.Calibration`, or its JSON\n"
    "or protocol buffer file. The bundle keeps it.",
    "out": "A folder to write the bundle to.",
    "estimate": "Compile and count the circuit, but do not simulate it.",
    "seed": "Of every random choice.",
    "objective": 'What is minimised: two-qubit "gates", their "depth", or the fault-tolerant "t-count".',
    "physical_error": "Also give physical qubits and hours on a surface code with this error rate. Needs Qualtran.",
    "effort": "How hard to search: 1, 2 or 3.",
    "max_copies": "The most spare qubits that may hold copies of the ancilla.",
    "exclude": 'Qubits and couplers to avoid, as "4,5" and "4,5-4,6", tuples or grid qubits.',
    "threads": "For qsim, which by default uses every core from 18 qubits up.",
}

_THREAD_POOLS = ThreadpoolController()
_BLAS_LIMITS: list[Any] = []
_BLAS_LOCK = threading.Lock()


def command(function: Callable[_Arguments, _Returned]) -> Callable[_Arguments, _Returned]:
    """Run it on one BLAS thread, refuse an unknown argument as bad input, and document the shared ones."""
    names = inspect.signature(function).parameters

    @wraps(function)
    def checked(*positional: _Arguments.args, **named: _Arguments.kwargs) -> _Returned:
        for name in named.keys() - names.keys():
            raise InputError(f"unknown option {name!r}{suggestion(name, names)}")
        with one_blas_thread():
            return function(*positional, **named)

    text = inspect.getdoc(function) or ""
    shared = [name for name in names if name in _SHARED_ARGUMENTS and f"\n    {name}: " not in text]
    lines = [f"\n    {name}: " + _SHARED_ARGUMENTS[name].replace("\n", "\n        ") for name in shared]
    first = lines.pop(0) if shared[:1] == ["hamiltonian"] else ""
    checked.__doc__ = text.replace("\nArgs:", f"\nArgs:{first}").replace(
        "\n\nReturns:", "".join(lines) + "\n\nReturns:"
    )
    return checked


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The matrices here are small, so threads only cost time, and their number would change the rounding."""
    # The limit is the whole process's, so of calls that overlap, the first sets it and the last lifts it.
    with _BLAS_LOCK:
        _BLAS_LIMITS.append(_THREAD_POOLS.limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _BLAS_LOCK:
            _BLAS_LIMITS.pop().restore_original_limits()
