"""The arguments of every command that reads a saved cube."""

from pathlib import Path
from typing import Annotated

import typer

Result = Annotated[Path, typer.Argument(metavar="OUT.nc", help="A study's result or a saved cube.")]
Versus = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=LABEL",
        help="Give the difference from this label, such as m=1, with its paired error.",
    ),
]
Sel = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=LABELS", help="Keep these labels only: phi=0.8 or m=1,3. Repeatable."
    ),
]
