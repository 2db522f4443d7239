"""JSON text: Cirq's own, or labels and coefficients."""

from __future__ import annotations

import json

from qite_cirq.problems.readers.records import JsonObject, from_records
from qite_cirq.problems.readers.terms import Terms
from qite_compile.errors import InputError


def parse_json(text: str, label_order: str) -> Terms:
    try:
        document = json.loads(text, object_pairs_hook=JsonObject)
        if isinstance(document, dict) and "cirq_type" in document:
            from qite_cirq.problems.readers.cirq_json import from_cirq_json

            return from_cirq_json(document)
        return from_records(document, label_order)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply") from None
    except InputError:
        raise
    except ValueError:
        raise InputError("a number in the JSON has too many digits") from None
