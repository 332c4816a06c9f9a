"""Plain records of what was found. They answer from their own numbers, and run no fit."""
