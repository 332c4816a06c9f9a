"""Tables of cells as text, Markdown, LaTeX and CSV. What users wrote always stays text."""

import re

import pandas as pd

Rows = list[list[str]]

_LATEX = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "δ": r"$\delta$",
    "−": "$-$",
}


def to_text(rows: Rows) -> str:
    """Align the first column to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    )


def to_markdown(rows: Rows) -> str:
    """Return a pipe table whose first row is the header."""
    cells = [[re.sub(r"[\\`*_\[\]<>|&$~]", r"\\\g<0>", _one_line(c)) for c in row] for row in rows]
    cells.insert(1, [":--"] + ["--:"] * (len(rows[0]) - 1))
    return "\n".join(f"| {' | '.join(row)} |" for row in cells)


def escape_latex(text: str) -> str:
    """Return LaTeX that prints `text`, with a proper minus sign before numbers."""
    text = re.sub(r"(?<![\w.])-(?=\d)", "−", _one_line(text))
    return "".join(_LATEX.get(character, character) for character in text)


def to_latex(*blocks: Rows) -> str:
    """Return a booktabs tabular with a rule between the blocks, the first being the header."""
    body = "\\midrule\n".join(
        "".join(" & ".join(map(escape_latex, row)) + " \\\\\n" for row in block) for block in blocks
    )
    columns = "l" + "r" * (len(blocks[0][0]) - 1)
    return f"\\begin{{tabular}}{{{columns}}}\n\\toprule\n{body}\\bottomrule\n\\end{{tabular}}"


def to_csv(table: pd.DataFrame) -> str:
    """Return CSV in which no text can be taken for a formula by a spreadsheet."""

    def inert(value: object) -> object:
        risky = isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value)
        return f"'{value}" if risky else value

    text = table.select_dtypes(exclude=["number", "bool"]).columns
    table = table.assign(**{name: table[name].astype(object).map(inert) for name in text})
    return table.rename(columns=inert).to_csv(index=False, lineterminator="\n")


def _one_line(text: str) -> str:
    return " ".join(text.split())
