"""Numbers as programs, spreadsheets and word processors write them."""

from __future__ import annotations

import re

UNSIGNED = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?"
WRAPPER = r"(?:(?:np|numpy)\.)?(?:float|complex)(?:16|32|64|128)?|(?:np|numpy)\.int(?:32|64)"
"""What Python and NumPy print before a number in parentheses."""

_REAL = rf"(?:{UNSIGNED}|nan|inf(?:inity)?)"
_COMPLEX = re.compile(rf"([+-]?) ?({_REAL})(?:([ij])| ?([+-]) ?({_REAL}) ?[ij])?", re.IGNORECASE)
_WRAPPED = re.compile(rf"([+-]?) ?(?:{WRAPPER})?\( *([^()]*)\)", re.IGNORECASE)

_TYPOGRAPHY = {
    **dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013\u2014\ufe63"), "-"),
    **dict.fromkeys(map(ord, "\u00a0\u2002\u2003\u2007\u2009\u200a\u202f\u3000"), " "),
    **dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"), ""),
    **dict.fromkeys(map(ord, "\u00d7\u00b7\u22c5\u2217"), "*"),
    **dict.fromkeys(map(ord, "\u201c\u201d\u201e"), '"'),
    **dict.fromkeys(map(ord, "\u2018\u2019"), "'"),
    **{0x2080 + digit: str(digit) for digit in range(10)},  # Subscripts.
    **{0xFF00 + offset: chr(0x20 + offset) for offset in range(1, 95)},  # Full-width forms.
}


def plain(text: str) -> str:
    """The text with typographic minus signs, spaces, quotes and digits in ASCII."""
    return text if text.isascii() else text.translate(_TYPOGRAPHY)


def real(text: str) -> float:
    """A number that matches UNSIGNED. Fortran writes its exponents with a D."""
    return float(text.lower().replace("d", "e"))


def parse_number(text: str) -> complex | None:
    """A real or complex literal, or None if the text is anything else."""
    outer = ""
    if wrapped := _WRAPPED.fullmatch(text):
        outer, text = wrapped[1], wrapped[2].strip()
    match = _COMPLEX.fullmatch(text)
    if match is None:
        return None
    sign, first, imaginary, second_sign, second = match.groups()
    if imaginary:
        value = complex(0, real(sign + first))
    else:
        value = complex(real(sign + first), real(second_sign + second) if second else 0)
    return -value if outer == "-" else value
