"""The progress bar, on standard error."""

import contextlib
import math
import sys
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_bar(
    label: str, total: int | None, show: bool | None, done: int = 0
) -> Iterator[Callable[[int], None]]:
    """Gives a function that counts work done. `show=None` shows a bar only on a terminal."""
    if not (sys.stderr.isatty() if show is None else show):
        yield lambda _: None
        return
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=console,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(label, total=total, completed=done)
        most = math.inf if total is None else total
        yield lambda more: bar.update(task, completed=min(most, bar.tasks[0].completed + more))
