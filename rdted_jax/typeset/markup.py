"""Tables of cells."""

from rdted_jax.typeset.tables import Rows as Rows
from rdted_jax.typeset.tables import Section as Section
from rdted_jax.typeset.tables import escape_latex as escape_latex
from rdted_jax.typeset.tables import latex_row as latex_row
from rdted_jax.typeset.tables import latex_tabular as latex_tabular
from rdted_jax.typeset.tables import to_csv as to_csv
from rdted_jax.typeset.tables import to_latex as to_latex
from rdted_jax.typeset.tables import to_text as to_text
