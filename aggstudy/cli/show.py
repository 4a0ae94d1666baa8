"""The command ``aggstudy show``."""

from typing import Annotated

import typer

from aggstudy.cli.cubes import Result, Sel


def show(
    result: Result,
    sel: Sel = None,
    format: Annotated[
        str,
        typer.Option(
            metavar="table|csv|markdown|latex",
            help="CSV has a row for each figure, with all digits and its error.",
        ),
    ] = "table",
    var: Annotated[
        str | None, typer.Option(metavar="NAME", help="The variable to show, such as power.")
    ] = None,
    mcse: Annotated[
        bool, typer.Option("--mcse", help="Give each Monte Carlo error in brackets.")
    ] = False,
    detectable: Annotated[
        float | None,
        typer.Option(metavar="POWER", help="Show the smallest shift that has this power."),
    ] = None,
    along: Annotated[
        str | None, typer.Option(metavar="AXIS", help="The axis of the shifts, for --detectable.")
    ] = None,
) -> None:
    """Print a table of a result."""
    from aggstudy.detectable import detectable_shift
    from aggstudy.io.netcdf import load
    from aggstudy.labelled import checks
    from aggstudy.views import cube as cubes
    from aggstudy.views import tables
    from aggstudy.views.text import FORMATS

    checks.choice("--format", format, FORMATS)
    with load(result, chunks={}) as opened:
        whole = cubes.as_cube(opened)
        cube = cubes.select(whole, sel or ())
        if detectable is not None:
            whole = cube = detectable_shift(cube, detectable, along=along)
        selected = [text.partition("=")[0].strip() for text in sel or ()]
        name = tables.choose(whole, var, selected)
        cube = cubes.without_unrelated(cube, whole, name)
        table = tables.long(cube, name) if format == "csv" else tables.wide(cube, name, errors=mcse)
        typer.echo(table.render(format))
        if format == "table" and (others := [n for n in cubes.figures(cube) if n != name]):
            typer.echo(f"Other variables (--var): {', '.join(others)}.")
