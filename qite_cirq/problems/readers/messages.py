"""Parts of the messages that bad input gets."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

from qite_compile.errors import InputError


@contextmanager
def located(place: str) -> Iterator[None]:
    """Prefix any InputError with the file, key or line it arose in."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def quoted(value: object) -> str:
    """A value as it can safely appear in a one-line message."""
    text = str(value).strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")


def suggestion(word: str, choices: Iterable[str]) -> str:
    close = difflib.get_close_matches(word[:200].lower(), list(choices), n=1)
    return f" (did you mean '{close[0]}'?)" if close else ""


def check_keys(table: Collection[str], known: Collection[str], required: Iterable[str] = ()) -> None:
    for key in table:
        if key not in known:
            raise InputError(f"unknown key {quoted(key)}{suggestion(key, known)}; the keys are {', '.join(known)}")
    for key in required:
        if key not in table:
            raise InputError(f"missing key '{key}'")
