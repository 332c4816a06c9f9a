"""Tables as text, Markdown, LaTeX and CSV. What users wrote is escaped, and stays text."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Literal, NamedTuple, get_args

import numpy as np
import pandas as pd

from rdted_jax.errors import warn
from rdted_jax.names import listing
from rdted_jax.options import choice, whole_number
from rdted_jax.typeset.formats import Text, wrapped

Format = Literal["markdown", "latex", "text"]
Rows = list[list[str]]
Cells = dict[tuple[str, str], str]  # of a column, by (what the row belongs to, its label)

_MOST_COLUMNS = 4  # wide ones, that fit an article's page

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
}


def _commands(form: str, table: str) -> dict[str, str]:
    """Read `table`, in which each word is a character followed by its part of `form`."""
    return {word[0]: form % word[1:] for word in table.split()}


# Only what LaTeX has without a package, and all in ASCII, which survives any pipe.
_T1 = r"{\fontencoding{T1}\selectfont%s}"  # The default font encoding lacks these glyphs.
_LATEX |= _commands(
    r"$\%s$",
    "αalpha βbeta γgamma δdelta εvarepsilon ϵepsilon ζzeta ηeta θtheta ϑvartheta ιiota κkappa "
    "λlambda μmu µmu νnu ξxi πpi ρrho σsigma ςvarsigma τtau υupsilon φvarphi ϕphi χchi ψpsi ωomega "
    "ΓGamma ΔDelta ∆Delta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega "
    "≤leq ≥geq ≠neq ≈approx ≡equiv ∼sim ±pm ×times ÷div ·cdot ∞infty √surd ∑sum ∂partial ∈in "
    "→rightarrow ←leftarrow ↔leftrightarrow ↑uparrow ↓downarrow ℓell",
)
_LATEX |= _commands("$%s$", "−- ′' ″'' οo ⁺^+ ⁻^- ₊_+ ₋_-")
_LATEX |= _commands("$^%s$", "⁰0 ¹1 ²2 ³3 ⁴4 ⁵5 ⁶6 ⁷7 ⁸8 ⁹9")
_LATEX |= _commands("$_%s$", "₀0 ₁1 ₂2 ₃3 ₄4 ₅5 ₆6 ₇7 ₈8 ₉9")
_LATEX |= _commands(
    r"\%s{}",
    "ßss æae ÆAE œoe ŒOE øo ØO łl ŁL ıi §S ¶P £pounds …dots †dag ‡ddag –textendash —textemdash "
    "‘textquoteleft ’textquoteright “textquotedblleft ”textquotedblright ¡textexclamdown "
    "¿textquestiondown €texteuro ¥textyen ¢textcent °textdegree ‰textperthousand •textbullet "
    "ºtextordmasculine ªtextordfeminine ½textonehalf ¼textonequarter ¾textthreequarters "
    "©textcopyright ®textregistered ™texttrademark №textnumero",
)
_LATEX |= _commands(
    _T1 % r"\%s",
    '«guillemotleft »guillemotright ‹guilsinglleft ›guilsinglright „quotedblbase "textquotedbl '
    "‚quotesinglbase ðdh ÐDH đdj ĐDJ þth ÞTH",
)
_ACCENTS = _commands(
    r"\%s",
    "\u0300` \u0301' \u0302^ \u0303~ \u0304= \u0306u \u0307. \u0308\" \u030ar \u030bH \u030cv "
    "\u0323d \u0326textcommabelow \u0327c \u0328k",
)


class Section(NamedTuple):
    """A piece of a summary or a report: some sentences above a table."""

    sentences: list[str]
    rows: Rows  # header first; empty if there is no table

    def text(self) -> str:
        """Return the sentences above the table."""
        return "\n".join(
            filter(None, [wrapped(self.sentences), to_text(self.rows) if self.rows else ""])
        )


def check_style(format: str, digits: int, notes: str | Sequence[str] | None) -> list[str]:
    """Check the options that every table has, and return the user's notes."""
    choice("format", format, get_args(Format))
    whole_number("digits", digits, 1, 17)
    if notes is None:
        return []
    return [notes] if isinstance(notes, str) else list(map(str, notes))


def typeset(
    blocks: Sequence[Rows], notes: Sequence[str], format: str, width: int = _MOST_COLUMNS
) -> str:
    """Return blocks of rows above the notes. In LaTeX, a tabular has at most `width` columns."""
    note = " ".join(notes)
    rows = [row for block in blocks for row in block]
    if format == "latex":
        return Text(_as_latex(blocks, note, width))
    if format == "text":
        return Text(f"{to_text(rows)}\n\n{wrapped([note])}")
    return Text(f"{to_markdown(rows)}\n\n{escape_markdown(note)}")


def section_table(section: Section, format: str, notes: Sequence[str]) -> str:
    """Return a section's table, with its sentences as the note."""
    header, *rows = section.rows or [["", ""]]
    return typeset([[header], rows], [*section.sentences, *notes], format, len(header))


def _as_latex(blocks: Sequence[Rows], note: str, width: int) -> str:
    count = len(blocks[0][0]) - 1
    tabulars = []
    for indices in np.array_split(np.arange(1, count + 1), -(-count // width)):
        selected = [[[row[j] for j in (0, *indices)] for row in block] for block in blocks]
        tabulars.append(to_latex(*selected, align="c"))
    body = "\n\n\\medskip\\noindent\n".join(tabulars)
    start = "{\\footnotesize\\setlength{\\tabcolsep}{3pt}\\noindent"
    return f"{start}\n{body}\n\n\\smallskip\\noindent {latex_text(note)}\\par}}"


def rows_of(columns: Sequence[Cells]) -> Rows:
    """Turn columns of cells into rows, grouped by what they belong to. Empty rows are dropped."""
    keys = list(dict.fromkeys(key for column in columns for key in column))
    owners = list(dict.fromkeys(owner for owner, _ in keys))
    keys.sort(key=lambda key: owners.index(key[0]))
    rows = [[key[1], *(column.get(key, "") for column in columns)] for key in keys]
    return [row for row in rows if any(row[1:])]


def to_text(rows: Rows) -> str:
    """Align the first column to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    )


def to_markdown(rows: Rows) -> str:
    """Return a pipe table whose first row is the header."""
    cells = [list(map(escape_markdown, row)) for row in rows]
    cells.insert(1, [":--"] + ["--:"] * (len(rows[0]) - 1))
    return "\n".join(f"| {' | '.join(row)} |" for row in cells)


def escape_markdown(text: str) -> str:
    """Return Markdown that prints `text` on one line."""
    return re.sub(r"[\\`*_\[\]<>|&$~]", r"\\\g<0>", _one_line(text))


def escape_latex(text: str) -> str:
    """Return LaTeX that prints `text`, with a proper minus sign before numbers."""
    text = re.sub(r"(?<![\w.])-(?=\d)", "−", _one_line(text))
    return "".join(map(_latex_character, unicodedata.normalize("NFC", text)))


def _latex_character(character: str) -> str:
    if character in _LATEX:
        return _LATEX[character]
    if unicodedata.category(character) == "Cc":  # A control character stops TeX.
        return " "
    parts = unicodedata.normalize("NFD", character)
    letter, mark = parts[0], parts[1:]
    if not (letter.isascii() and letter.isalpha() and mark in _ACCENTS):
        return character
    accented = f"{_ACCENTS[mark]}{{{letter}}}"
    return _T1 % accented if mark == "\N{COMBINING OGONEK}" else accented


def to_latex(*blocks: Rows, align: str = "r") -> str:
    """Return a booktabs tabular with a rule between the blocks, the first being the header."""
    body = "\\midrule\n".join("".join(map(latex_row, block)) for block in blocks)
    return latex_tabular("l" + align * (len(blocks[0][0]) - 1), body)


def latex_row(cells: list[str]) -> str:
    """Return one line of a tabular."""
    return " & ".join(map(escape_latex, cells)) + " \\\\\n"


def latex_tabular(columns: str, body: str) -> str:
    """Put lines between a tabular's outer rules."""
    body = _warn_of_non_ascii(body)
    return f"\\begin{{tabular}}{{{columns}}}\n\\toprule\n{body}\\bottomrule\n\\end{{tabular}}"


def latex_text(text: str) -> str:
    """Return a paragraph as LaTeX."""
    return _warn_of_non_ascii(escape_latex(text))


def _warn_of_non_ascii(body: str) -> str:
    """Return `body`, with a warning if it has characters that pdflatex may lack."""
    if others := sorted({character for character in body if not character.isascii()}):
        warn(
            f"pdflatex may not be able to print {listing(others)}. Compile the table with "
            "xelatex or lualatex and a font that has them (\\usepackage{fontspec}, "
            "\\setmainfont), or change the names."
        )
    return body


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
