"""The command ``aggstudy explore``."""

from pathlib import Path
from typing import Annotated

import typer

from aggstudy.cli.cubes import Result, Sel, Versus
from aggstudy.errors import InputError
from aggstudy.io.files import check_output


def explore(
    result: Result,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="PAGE.html", help="Save the page, and do not open it."
        ),
    ] = None,
    sel: Sel = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the page if it exists.")
    ] = False,
    versus: Versus = None,
) -> None:
    """Slice a result in the browser, on one page that needs no server and no network."""
    if output is not None:
        if output.expanduser().resolve() == result.expanduser().resolve():
            raise InputError(f"the output {output} is the result itself: choose another name")
        check_output(output, overwrite=overwrite)

    import tempfile
    import webbrowser

    from aggstudy.views.explorer.page import explore_file

    page = explore_file(result, sel or (), versus or ())
    # The folder outlives the command, as the browser reads the page after it has ended.
    path = output or Path(tempfile.mkdtemp(prefix="aggstudy-"), "explorer.html")
    page.save(path)
    typer.echo(path)
    if output is None and not webbrowser.open(path.as_uri()):
        typer.echo("No browser could be started: open the page above in one.", err=True)
