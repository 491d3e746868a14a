"""Progress and tables as Rich draws them. Importing Rich takes time, so import this module only for a terminal."""

from __future__ import annotations

import sys
from typing import TextIO

import rich.box
import rich.console
import rich.progress
import rich.table

from rdmcvx.model.layout import Layout, Table

# Rich would cut digits off a table that is too wide, so it is told that there is room. The terminal wraps the lines.
_WIDTH_FOR_TABLES = 10_000


class StatusLine:
    """The last line of standard error, rewritten in place."""

    def __init__(self) -> None:
        self._console = _console(sys.stderr)
        activity = rich.table.Column(no_wrap=True, overflow="ellipsis", ratio=1)
        self._progress = rich.progress.Progress(
            rich.progress.SpinnerColumn(),
            rich.progress.TextColumn("{task.fields[seconds]:.0f} s"),
            rich.progress.TextColumn("{task.description}", markup=False, table_column=activity),
            console=self._console,
            expand=True,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._task = self._progress.add_task("", total=None, seconds=0)
        self._progress.start()
        # Rich hides the cursor, which would stay hidden if the process were killed.
        self._console.show_cursor(True)

    def show(self, seconds: float, activity: str) -> None:
        self._progress.update(self._task, description=activity, seconds=seconds, refresh=True)

    def print_above(self, line: str) -> None:
        self._console.print(line, soft_wrap=True)

    def erase(self) -> None:
        self._progress.stop()


def print_layout(layout: Layout) -> None:
    """Print lines and tables on standard output."""
    console = _console(sys.stdout, _WIDTH_FOR_TABLES)
    for item in layout:
        console.print(_rich_table(item) if isinstance(item, Table) else item)


def _rich_table(table: Table) -> rich.table.Table:
    drawn = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column in table.columns:
        drawn.add_column(column.title, justify=column.justify)
    for cells in table.rows:
        drawn.add_row(*cells)
    return drawn


def _console(stream: TextIO, width: int | None = None) -> rich.console.Console:
    """A console that takes text as it is: the names of blocks have brackets, which Rich would read as markup."""
    return rich.console.Console(file=stream, width=width, markup=False, emoji=False, highlight=False)
