"""The loop around every solver.

Read `method` for what a method must supply, and then `run`, which follows its steps. `progress` keeps the best points,
`records` has what goes in and comes out, and the other modules serve the run.
"""
