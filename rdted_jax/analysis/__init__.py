"""A folder per question. Each function takes checked data or records, and returns records."""
