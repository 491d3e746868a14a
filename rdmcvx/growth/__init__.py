"""The conditions "auto": the Gram matrix of rows that are grown and pruned while it is solved.

The compiler writes a fixed condition out once. Here a program of millions of entries is written anew in every round, so
this package has a smaller language of its own: products of one-site operators, coupled to a total spin. docs/auto.md
explains the method. Read `rounds` first. A module imports only from those that are named before it:

| module | job |
|---|---|
| `spin`, `irreps`, `letters` | coupling coefficients; irreps of a small group; the operators of one site |
| `crystal`, `words` | the sites and their symmetries; products of letters |
| `moments`, `operators` | names for expectation values; the Hamiltonian in letters |
| `space`, `entries` | the letters and symmetry that suit a Hamiltonian; entries as forms in the variables |
| `means`, `rows` | expectation values of any operator; sets of rows |
| `task`, `sectors`, `costs` | what to minimise; the blocks of one charge and spin; their time and memory |
| `program`, `scaled` | the semidefinite program of a set of rows; the same as the solver sees it |
| `negative_part`, `splitting`, `certificate` | the projection; the solver; the bound that its iterate gives |
| `shapes`, `candidates`, `selection` | rows wherever they stand; which to try; which to keep |
| `checkpoint`, `rounds` | the file; the rounds, and the plan for the time |

A search ends with a `Certificate`: the `RowProgram`, a factor R of each dual block, and their bound.
"""

from rdmcvx.growth.rounds import Found, search
from rdmcvx.growth.task import Observable, Task, task_for

__all__ = ["Found", "Observable", "Task", "search", "task_for"]
