"""Sizes beyond which input is refused before any memory is spent on it."""

MAX_STATES = 1000
MAX_SIGNALS = 1000
MAX_CONTROLLER_ORDER = 100
MAX_SIDE = max(MAX_STATES, MAX_SIGNALS)
"""Rows or columns of any one matrix."""
MAX_MAGNITUDE = 1e100
"""The size of any one number: products of a few of them must not overflow."""
MAX_TEXT_BYTES = 32 * 2**20
MAX_BINARY_BYTES = 256 * 2**20
"""A binary file as stored, and what is unpacked from it."""
MAX_NESTING = 20
MAX_CONSTRAINTS = 1000
MAX_LOADED_NUMBERS = 20_000_000
"""All the numbers that one problem file asks for, counting the defaults of its plants."""
