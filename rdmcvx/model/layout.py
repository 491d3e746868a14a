"""Lines and tables to show, apart from the way in which they are drawn: as plain text, as HTML, or on a terminal."""

from __future__ import annotations

import html
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias


class Column(NamedTuple):
    """A column of a table. `width` counts characters in plain text, the space between columns included."""

    title: str
    width: int
    justify: Literal["left", "right"] = "right"


class Table(NamedTuple):
    """Each row has one cell for each column."""

    columns: Sequence[Column]
    rows: Sequence[Sequence[str]]


Layout: TypeAlias = Sequence[str | Table]


def plain_text(layout: Layout) -> str:
    """Lines as they are, and tables in columns of fixed width."""
    lines = []
    for item in layout:
        if isinstance(item, Table):
            titles = [column.title for column in item.columns]
            lines += [_plain_row(item.columns, cells) for cells in [titles, *item.rows]]
        else:
            lines.append(item)
    return "\n".join(lines)


def _plain_row(columns: Sequence[Column], cells: Sequence[str]) -> str:
    line = ""
    for column, cell in zip(columns, cells, strict=True):
        line += cell.ljust(column.width) if column.justify == "left" else cell.rjust(column.width)
    return line.rstrip()


def html_table(values: Mapping[str, object]) -> str:
    """Names beside their values, for a notebook."""
    rows = [f"<tr>{_html_cell('th', name)}{_html_cell('td', value)}</tr>" for name, value in values.items()]
    return f"<table>{''.join(rows)}</table>"


def _html_cell(tag: str, content: object) -> str:
    return f'<{tag} style="text-align:left">{html.escape(str(content))}</{tag}>'
