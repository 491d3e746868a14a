"""Searches for the violated members of families too large to list.

`sharp.py` and `diagonal.py` each minimise the slack of a condition over its coefficients, by the local descent of
`descent.py`. A search may miss a violated condition, but what it returns is always necessary. `families.py` makes
`Cuts` of them for the catalogue.
"""
