"""The boundary-point method, matrix-free.

Read `splitting` for one iteration, `penalty` for the choice of its parameter, and `iteration` for the whole course.
`projection` and `anderson` make iterations cheaper and fewer. `semismooth` and `balancing` serve hard programs.
"""
