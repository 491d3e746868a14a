"""What the methods and the certificate compute with.

Read `standard_form` first: it is all that a matrix-free method sees of a program. `scaled_program` makes one from a
`Program`, and converts points both ways. `cones` holds the blocks, and `workers` the threads and the deadline.
`overlap` solves the least-squares step of a first-order method, and repairs X for the certificate.
"""
