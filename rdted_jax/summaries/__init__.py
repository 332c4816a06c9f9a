"""A fit's findings, and the summary, the figure and the table columns that show them."""
