"""All that has to be right for a proof to hold. It needs NumPy and SciPy, and imports nothing else of this project.

docs/proofs.md has the format and the argument. Read the modules in this order:

| module | job |
|---|---|
| `strings` | products of fermion operators, in whole numbers of any length |
| `symmetry` | the images of strings, and one name for those that have the same expectation value |
| `squares` | a sum of squares, multiplied out |
| `entries` | the header and the arrays of a file, each of them checked |
| `checking` | the argument itself |
"""
