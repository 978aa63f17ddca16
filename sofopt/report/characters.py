"""Text that is safe to show, though it holds names from the user's file."""

from __future__ import annotations

import unicodedata

# Controls, lone surrogates, line separators, unassigned codes and what reverses the text's order.
_UNSAFE_CATEGORIES = ("Cc", "Cs", "Cn", "Zl", "Zp")
_REORDERING = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"
_SPELLINGS = {
    **{"±": "+/-", "−": "-", "–": "-", "×": "x", "·": "*", "≤": "<=", "≥": ">=", "≠": "!="},
    **{"‖": "||", "σ": "sigma", "²": "^2", "⁻": "^-", "¹": "1", "°": " deg", "…": "..."},
}


def printable(text: str) -> str:
    r"""Return one line in which each control character is spelt out, such as ``\x1b``."""
    if text.isprintable():
        return text
    return "".join(
        ascii(character)[1:-1]
        if unicodedata.category(character) in _UNSAFE_CATEGORIES or character in _REORDERING
        else character
        for character in text
    )


def encodable(text: str, encoding: str | None) -> str:
    """Return text in which each character that `encoding` lacks is spelt out."""
    encoding = encoding or "utf-8"
    for symbol, spelling in _SPELLINGS.items():
        if not symbol.encode(encoding, "ignore"):
            text = text.replace(symbol, spelling)
    return text.encode(encoding, "backslashreplace").decode(encoding)
