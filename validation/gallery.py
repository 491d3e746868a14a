"""Runs the notebooks of docs/gallery, whose assertions compare them with exact results.

    python -m validation.gallery [NAME ...] [--record]

A notebook is a Markdown page. Its `python` blocks are the cells, and a `text` block after one holds what that printed.
`--record` renews those, and the figures that the cells save.
"""

import argparse
import contextlib
import io
import os
import re
import shutil
import tempfile
from pathlib import Path

from validation import outcomes

GALLERY = outcomes.ROOT / "docs" / "gallery"
CELL = re.compile(r"^```python\n((?s:.*?))^```\n(?:\n```text\n(?s:.*?)^```\n)?", re.MULTILINE)


def figure_style() -> contextlib.AbstractContextManager:
    """The look of the manual's figures. Their files have a fixed date, so that they change only with the numbers."""
    import matplotlib

    matplotlib.use("agg")
    os.environ.setdefault("SOURCE_DATE_EPOCH", "0")
    return matplotlib.rc_context(fname=GALLERY / "matplotlibrc")


def executed(notebook: Path) -> str:
    """The text of a notebook, with what its cells print now. They run in the current folder."""
    namespace: dict = {}

    def with_output(cell: re.Match) -> str:
        printed = io.StringIO()
        try:
            with contextlib.redirect_stdout(printed):
                exec(compile(cell[1], notebook.name, "exec"), namespace)
        finally:
            print(printed.getvalue(), end="", flush=True)
        output = f"\n```text\n{printed.getvalue()}```\n" if printed.getvalue() else ""
        return f"```python\n{cell[1]}```\n{output}"

    with figure_style():
        return CELL.sub(with_output, notebook.read_text(encoding="utf-8"))


def main() -> None:
    notebooks = {path.stem: path for path in sorted(GALLERY.glob("*.md"))}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(notebooks)}; default: all")
    parser.add_argument("--record", action="store_true", help="rewrite the outputs and the figures")
    arguments = parser.parse_args()
    for unknown in set(arguments.names) - set(notebooks):
        parser.error(f"there is no notebook {unknown}: choose from {', '.join(notebooks)}")
    for name in arguments.names or notebooks:
        print(f"== {name}", flush=True)
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            text = executed(notebooks[name])
            if arguments.record:
                outcomes.write_whole(notebooks[name], text)
                for figure in Path().glob("*.svg"):
                    shutil.copy(figure, GALLERY)


if __name__ == "__main__":
    main()
