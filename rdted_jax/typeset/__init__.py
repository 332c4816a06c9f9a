"""How anything is written and drawn: numbers, tables, axes and files. It knows no result."""
