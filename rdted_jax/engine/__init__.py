"""Running the core on a user's data: on NumPy or compiled by JAX, in chunks and threads."""
