"""One file per question. Each takes checked data or records, and returns records."""
