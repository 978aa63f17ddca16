"""Reduce a problem to a well-scaled static one, with the map back to the user's units."""

from sofopt.prepare.reduced import Reduced, prepare

__all__ = ["Reduced", "prepare"]
