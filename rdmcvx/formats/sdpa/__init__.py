r"""The SDPA sparse format: minimise $c \cdot x$ subject to $\sum_i x_i F_i - F_0 \succeq 0$.

`programs.py` reads and writes it, and `solutions.py` reads what CSDP and SDPA answer. The format has no equalities, so
an export goes through `elimination.py`. `lines.py` has the syntax that all these files share.
"""

from rdmcvx.formats.sdpa.programs import read_sdpa, write_sdpa
from rdmcvx.formats.sdpa.solutions import read_sdpa_solution

__all__ = ["read_sdpa", "read_sdpa_solution", "write_sdpa"]
