"""Sizes beyond which input is refused before any memory is spent on it."""

MAX_STATES = 1000
MAX_SIGNALS = 1000
MAX_CONTROLLER_ORDER = 100
