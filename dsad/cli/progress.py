"""A progress bar on standard error, only when that is a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from dsad.cli.terminal import printable

Update = Callable[[str, float | None], None]


@contextmanager
def progress_bar() -> Iterator[Update]:
    """Gives `update(text, share done or None if unknown)`. The bar leaves no trace."""
    if not sys.stderr.isatty():
        yield lambda text, share: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (BarColumn(bar_width=24), TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        bar.add_task("", total=None)
        task = bar.tasks[0]

        def update(text: str, share: float | None) -> None:
            task.description = printable(text)
            task.total, task.completed = (None, 0) if share is None else (1, min(share, 0.999))

        yield update
