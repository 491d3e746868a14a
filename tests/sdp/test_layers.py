import re
from pathlib import Path

from rdmcvx import sdp

FOLDER = Path(sdp.__file__).parent


def test_imports_follow_the_table_in_the_docstring():
    rows = re.findall(r"^\| (`.*?`) \|", sdp.__doc__, re.MULTILINE)
    levels = {name: level for level, row in enumerate(rows) for name in re.findall(r"`(\w+)`", row)}
    for path in set(FOLDER.rglob("*.py")) - {FOLDER / "__init__.py"}:
        own = path.relative_to(FOLDER).parts[0].removesuffix(".py")
        imported = set(re.findall(r"^ *from rdmcvx\.sdp\.(\w+)", path.read_text(), re.MULTILINE)) - {own}
        assert [name for name in imported if levels[name] >= levels[own]] == [], path
