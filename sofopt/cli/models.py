"""``sofopt models``."""

from __future__ import annotations

import shutil
import textwrap
import tomllib
from argparse import ArgumentParser, Namespace

from sofopt.cli.outcome import Outcome
from sofopt.errors import unknown
from sofopt.resources import bundled
from sofopt.wording import count


def add_arguments(parser: ArgumentParser) -> None:
    """Add the subcommand's flags."""
    parser.add_argument("name", nargs="?", metavar="MODEL", help="the model to print, to copy it")


def run(arguments: Namespace) -> Outcome:
    """List the models, or print one."""
    models, name = bundled("models"), arguments.name
    if name is None:
        rows = [
            {"name": name, "description": tomllib.loads(path.read_text("utf-8"))["description"]}
            for name, path in models.items()
        ]
        message = f"sofopt has {count(len(rows), 'model')}."
        return Outcome("ok", message, lambda: _listing(rows), lambda: {"models": rows})
    if name not in models:
        raise unknown("model", name, models)
    # As bytes, because a TOML file is UTF-8 in every locale.
    data = models[name].read_bytes()
    return Outcome("ok", f"The model {name}.", lambda: data, lambda: {"text": data.decode()})


def _listing(rows: list[dict[str, str]]) -> str:
    width = min(max(shutil.get_terminal_size().columns, 30), 100)
    entries = [
        f"{row['name']}\n{textwrap.indent(textwrap.fill(row['description'], width - 4), '    ')}"
        for row in rows
    ]
    return "\n".join(
        [*entries, "", "Solve one: sofopt solve NAME", "Print one: sofopt models NAME"]
    )
