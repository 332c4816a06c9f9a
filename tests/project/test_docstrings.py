"""What the glossary adds to a docstring, and what it leaves alone."""

import inspect

from rdted_jax.docstrings import described, described_by, entries


def test_entries_go_before_the_example_and_the_functions_own_come_first():
    @described_by({"first": "From the table.", "second": "Overruled."})
    def function(first, second):
        """Do it.

        Args:
            second: Its own words,
                on two lines.

        Examples:
            >>> 1
        """

    @described_by({"first": "From the table."})
    def other(first):
        """Do it.

        Examples:
            >>> 1
        """

    head, tail = "Do it.\n\nArgs:\n    first: From the table.\n", "\nExamples:\n    >>> 1"
    assert function.__doc__ == f"{head}    second: Its own words,\n        on two lines.\n{tail}"
    assert other.__doc__ == head + tail


def test_a_class_inherits_the_nearest_words_for_each_field():
    class Far:
        one: int
        two: int

    class Near(Far):
        pass

    class Result(Near):
        """A result."""

        three: int

    Far.__doc__ = "Far.\n\nAttributes:\n    one: Far's.\n    two: Far's."
    Near.__doc__ = "Near.\n\nAttributes:\n    two: Near's."
    found = entries(inspect.getdoc(described_by({"three": "New."})(Result)), "Attributes")
    assert list(found.items()) == [("one", "Far's."), ("two", "Near's."), ("three", "New.")]


def test_docstrings_that_python_has_stripped_stay_away():
    assert described(lambda y, x: None).__doc__ is None
