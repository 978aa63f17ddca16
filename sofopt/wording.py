"""Numbers and lists as messages write them."""

from collections.abc import Iterable


def format_pole(pole: complex, digits: int = 6) -> str:
    """Return a pole as text, without a part that is only rounding noise."""
    noise = abs(pole) * 10.0 ** -(digits + 2)
    real = f"{pole.real if abs(pole.real) > noise else 0.0:.{digits}g}"
    return real if abs(pole.imag) <= noise else f"{real}{pole.imag:+.{digits}g}j"


def format_poles(poles: Iterable[complex], most: int = 12) -> str:
    """Return poles as a comma-separated list, cut short after `most` of them."""
    texts = [format_pole(pole) for pole in poles]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def count(number: int, noun: str) -> str:
    """Return a number with its noun in the singular or the plural."""
    return f"{number} {noun}{'' if number == 1 else 's'}"
