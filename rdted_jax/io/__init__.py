"""Tables in; JSON, LaTeX and HTML out."""
