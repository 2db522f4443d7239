"""OpenFermion's operators, read through their attributes so that the library is never imported."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from qite_cirq.problems.readers.fermions import NO_INTEGRALS, add_ladders, filled, from_integrals, from_molecule
from qite_cirq.problems.readers.terms import Terms, as_number, check_count
from qite_compile.errors import InputError


def from_openfermion(source: Any) -> Terms:
    classes = {kind.__name__ for kind in type(source).__mro__}
    if classes & {"QubitOperator", "IsingOperator", "FermionOperator"}:
        return from_term_table(source.terms.items(), fermionic="FermionOperator" in classes)
    if "InteractionOperator" in classes:
        return from_integrals(source.constant, source.one_body_tensor, source.two_body_tensor)
    if "MolecularData" in classes:
        integrals = source.one_body_integrals, source.two_body_integrals
        if any(part is None for part in integrals):
            raise InputError(NO_INTEGRALS)
        terms = from_molecule(source.nuclear_repulsion, *map(np.asarray, integrals))
        return filled(terms, source.n_electrons, source.multiplicity)
    raise InputError("convert it to an OpenFermion QubitOperator or FermionOperator first")


def from_term_table(table: Collection[tuple[Any, Any]], *, fermionic: bool) -> Terms:
    """Pairs of factors and a coefficient. A factor is a qubit and a letter, or a mode and 1 to create."""
    check_count(len(table))
    terms = Terms()
    for factors, coefficient in table:
        if fermionic:
            add_ladders(terms, factors, as_number(coefficient))
        else:
            terms.add_product(((letter, qubit) for qubit, letter in factors), coefficient)
    return terms
