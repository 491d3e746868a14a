"""The verifier of proofs. It needs NumPy and SciPy, and imports nothing else of this project.

docs/proofs.md has the format and the argument. Read the modules in this order:

| module | job |
|---|---|
| `strings` | products of fermion operators, in whole numbers of any length |
| `symmetry` | the images of strings, and one name for those that have the same expectation value |
| `squares` | a sum of squares, multiplied out |
| `reading` | the file, with every entry checked |
| `checking` | the argument itself |
| `statement` | its conclusion |
"""
