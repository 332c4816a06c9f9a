"""Names and symbols become LaTeX that compiles."""

import shutil
import subprocess

import pytest

from rdted_jax.errors import RDWarning
from rdted_jax.simulation import paper_tables
from rdted_jax.simulation.paper import published
from rdted_jax.typeset import tables

pytestmark = pytest.mark.filterwarnings("error::rdted_jax.errors.RDWarning")


def compiled(body, folder):
    """Return the log of pdflatex on an article that loads only booktabs."""
    if not (shutil.which("pdflatex") and shutil.which("kpsewhich")):
        pytest.skip("pdflatex is not installed")
    if subprocess.run(["kpsewhich", "booktabs.sty"], capture_output=True).returncode:
        pytest.skip("booktabs is not installed")
    (folder / "a.tex").write_text(
        f"\\documentclass{{article}}\\usepackage{{booktabs}}\n"
        f"\\begin{{document}}\n{body}\n\\end{{document}}\n",
        encoding="ascii",
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "a.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout
    return (folder / "a.log").read_text(encoding="latin-1")


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("Δτ ≥ -1", r"$\Delta$$\tau$ $\geq$ $-$1"),
        ("Łódź", r"\L{}\'{o}d\'{z}"),
        ("e\N{COMBINING ACUTE ACCENT} km²", r"\'{e} km$^2$"),
        ("«a", r"{\fontencoding{T1}\selectfont\guillemotleft}a"),
        (r"\input{x} 5%", r"\textbackslash{}input\{x\} 5\%"),
    ],
)
def test_symbols_and_accents_become_commands(text, latex):
    assert tables.escape_latex(text) == latex


def test_other_scripts_are_kept_and_get_advice():
    with pytest.warns(RDWarning, match="'й', '京'.*xelatex or lualatex"):
        assert "й京 & 1" in tables.to_latex([["й京", "1"]])


def test_every_character_that_is_mapped_compiles(tmp_path):
    known = [c for c in map(chr, range(33, 0x2300)) if tables.escape_latex(c).isascii()]
    rows = [["".join(known[i : i + 25]), "1"] for i in range(0, len(known), 25)]
    assert {*"Δ≥τ«ąőș"} < {*known}
    assert "Missing character" not in compiled(tables.to_latex(rows[:1], rows[1:]), tmp_path)


def test_the_tables_of_replicate_fit_an_article(tmp_path):
    cells = published()
    latex = paper_tables.as_latex(cells.assign(published=cells.value, failed=12), 1000)
    log = compiled(latex, tmp_path)
    assert "(4 pages" in log
    assert "Overfull" not in log and "too large" not in log
