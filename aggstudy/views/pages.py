"""What the explorer and the report share as self-contained pages."""

import html
from importlib.resources import files


def asset(view: str, name: str) -> str:
    """The text of one of a view's HTML, CSS or JavaScript files."""
    return (files(f"aggstudy.views.{view}") / "assets" / name).read_text(encoding="utf-8")


def framed(page: str, view: str, sandbox: str) -> str:
    """A page as a frame in a notebook, which may do only what `sandbox` allows."""
    return (
        f'<iframe title="aggstudy {view}" sandbox="{sandbox}" '
        f'style="width:100%;height:760px;border:0" srcdoc="{html.escape(page)}"></iframe>'
    )
