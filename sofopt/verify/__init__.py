"""The independent check. It uses NumPy and SciPy on the user's plant, and alone says "solved"."""
