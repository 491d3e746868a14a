"""The rdmcvx command.

`run.py` parses the command line, and turns errors into one message and an exit status. The commands are in `single.py`
and `studies.py`: to add one, write its function and its flags there, and list it in `COMMANDS`. Everything that they
print goes through `screen.py`.
"""

from rdmcvx.cli.run import main

__all__ = ["main"]
