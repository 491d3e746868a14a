"""What all methods share: the scaled program, its cones, linear algebra and threads."""
