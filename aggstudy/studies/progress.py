"""Telling the user, on standard error, what a long computation is doing."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn


class Reporter:
    """Notes and a progress bar; silent unless `enabled`."""

    def __init__(self, enabled: bool) -> None:
        self.console = Console(stderr=True, quiet=not enabled, markup=False, highlight=False)

    def note(self, text: str) -> None:
        """Print one line."""
        self.console.print(text, soft_wrap=True)

    @contextmanager
    def bar(self, title: str, total: float) -> Iterator[Any]:
        """Yield a function that moves a bar on. A log file gets a line for each tenth instead."""
        columns = (
            title,
            BarColumn(),
            TaskProgressColumn(),
            TimeRemainingColumn(elapsed_when_finished=True),
        )
        live = self.console.is_terminal and not self.console.quiet
        with Progress(*columns, console=self.console, disable=not live) as progress:
            task = progress.add_task(title, total=total)
            done = 0.0

            def advance(amount: float) -> None:
                nonlocal done
                before, done = done, done + amount
                progress.advance(task, amount)
                if not live and (tenth := int(10.001 * done / total)) > int(
                    10.001 * before / total
                ):
                    self.note(f"{title} {10 * tenth}%")

            yield advance


class _CompileNotice(event.Listener):  # type: ignore[misc]
    def __init__(self) -> None:
        self.said = False

    def on_start(self, _: Any) -> None:
        if not self.said:
            self.said = True
            Reporter(True).note("Compiling the numerical kernels. They are cached for later runs.")

    def on_end(self, _: Any) -> None:
        """Nothing more to say."""


@contextmanager
def compile_notice() -> Iterator[None]:
    """Say so, once, if anything has to be compiled within the block."""
    with event.install_listener("numba:compile", _CompileNotice()):
        yield
