"""Find the bundled models and solver profiles, in a wheel or in a checkout."""

from pathlib import Path


def bundled(folder: str) -> dict[str, Path]:
    """Return the TOML files of ``models`` or ``solvers_config``, by name."""
    package = Path(__file__).resolve().parent
    packed = package / f"_{folder}"
    home = packed if packed.is_dir() else package.parent / folder
    return {path.stem: path for path in sorted(home.glob("*.toml"))}
