"""Parts of the messages that bad input gets."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

from qite_compile.errors import InputError

CUT_SHORT = "... shows that the print is cut short; print the operator in full, or save it"
_MAX_LISTED_KEYS = 100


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


def choose(keys: list[str], key: str | None, things: str) -> str:
    """The key that the user asks for, or the only one."""
    if key is None:
        if len(keys) == 1:
            return keys[0]
        raise InputError(f"the file holds {len(keys)} {things}; choose one with --key:{_listing(keys)}")
    key = key.strip("/")
    if key in keys:
        return key
    near = [name for name in keys if key in name] or difflib.get_close_matches(key, keys, n=10)
    raise InputError(f"no key {quoted(key)}; {'the closest' if near else 'the keys'} are:{_listing(near or keys)}")


def _listing(keys: list[str]) -> str:
    lines = [key if key.isprintable() else repr(key) for key in keys[:_MAX_LISTED_KEYS]]
    if len(keys) > len(lines):
        lines.append(f"and {len(keys) - len(lines)} more; give part of a key to list those that contain it")
    return "".join(f"\n  {line}" for line in lines)


def check_keys(table: Collection[str], known: Collection[str], required: Iterable[str] = ()) -> None:
    for key in table:
        if key not in known:
            raise InputError(f"unknown key {quoted(key)}{suggestion(key, known)}; the keys are {', '.join(known)}")
    for key in required:
        if key not in table:
            raise InputError(f"missing key '{key}'")
