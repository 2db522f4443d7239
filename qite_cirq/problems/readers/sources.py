"""Decide whether a source is a file, a built-in model, an expression or an object."""

from __future__ import annotations

import os
import re
from typing import Any

from qite_cirq.problems.models import MODELS, build_model, is_model_spec
from qite_cirq.problems.readers.documents import parse_document
from qite_cirq.problems.readers.expressions import parse_expression
from qite_cirq.problems.readers.files import KEY_NEEDS_HDF5, read_file
from qite_cirq.problems.readers.labels import INDEXED
from qite_cirq.problems.readers.literals import LITERAL
from qite_cirq.problems.readers.messages import located, quoted, suggestion
from qite_cirq.problems.readers.numerals import plain
from qite_cirq.problems.readers.objects import from_object
from qite_cirq.problems.readers.terms import Terms
from qite_cirq.problems.readers.text import decode, source_name
from qite_compile.errors import InputError

_PATH = re.compile(r"^(?:~|\.*[/\\])|[/\\](?!sqrt|np\.|math\.)[^\W\d]|\.(?![IXYZ]\d|[IXYZ]+$)[^\W\d]\w*$")
_EXPRESSION = re.compile(rf"^[-+(\[]|^[0-9.]+(?:[ *,/]|$)|[+*]|(?<![^\W\d])(?<!_){INDEXED}(?!_)|\b[IXYZ]+\b")
_CAPTIONED = re.compile(r"(?!(?:H|[Hh]amiltonian) *= *[^\s\[{S])[A-Za-z][\w ]{0,100}?(?: is |: |=)")
_BARE_NAME = re.compile(r"[a-z]+")
_MAX_PATH = 4096
"""Linux's limit. A longer text cannot have been meant as a file's name."""


def read_source(source: Any, key: str | None, label_order: str) -> tuple[str, Terms]:
    """The source's name and its terms."""
    if isinstance(source, os.PathLike) or (isinstance(source, str) and _is_file(source)):
        return source_name(source), read_file(source, key, label_order)
    if not isinstance(source, str):
        name = type(source).__name__
        with located(name):
            terms = from_object(source, label_order)
    elif is_model_spec(source):
        name = source.strip()
        with located(f"model {quoted(name)}"):
            terms = from_object(build_model(name), label_order)
    else:
        name, terms = "expression", _read_typed(source, label_order)
    if key is not None:
        raise InputError(f"{name}: {KEY_NEEDS_HDF5}")
    return name, terms


def _is_file(text: str) -> bool:
    if "\0" in text:
        raise InputError("the source holds a NUL character")
    path = os.path.expanduser(text)
    # An output directory may well be named after the model.
    return text == "-" or (os.path.exists(path) and not (os.path.isdir(path) and is_model_spec(text)))


def _read_typed(source: str, label_order: str) -> Terms:
    text = plain(source).strip()
    is_captioned = _CAPTIONED.match(text) and _EXPRESSION.search(text) and not _PATH.search(text)
    if "\n" in text or is_captioned or LITERAL.match(text):
        with located("expression"):
            return parse_document(decode(source.encode(errors="replace")), label_order)
    # A lower-case word such as "xyz" is a valid label, but far more likely a file's name.
    if not _BARE_NAME.fullmatch(text):
        try:
            return parse_expression(text, label_order)
        except InputError as error:
            if len(text) > _MAX_PATH or (_EXPRESSION.search(text) and not _PATH.search(text)):
                raise InputError(f"expression {quoted(text)}: {error}") from None
    if _PATH.search(text):
        raise InputError(f"no such file: {source}")
    raise InputError(
        f"no such file: {source}{suggestion(text, (f'{model}:N' for model in MODELS))}; "
        "a built-in model looks like heisenberg:5, and an expression like 'Z0 Z1 - 0.5 X0'"
    )
