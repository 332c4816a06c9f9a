"""How the core is run: on NumPy or compiled, with host sorting, chunks and threads."""
