"""Every public argument refuses a value of the wrong type by name, and survives vast numbers."""

import inspect
import re
import warnings

import numpy as np
import pytest

import rdted_jax as rd
from rdted_jax.argument_types import kinds_of
from rdted_jax.signatures import type_hints
from tests.support import public

SIGNATURES = public.signatures()
NUMERIC = re.compile("float|Window|Bandwidth|Grid|ArrayLike|Cutoff|Pair")


def wrong_values(annotation):
    """Values that no reading of the annotation allows."""
    words = set(re.findall(r"\w+", annotation)) - {"None"}
    if annotation == "Any":
        return []
    values = [object()]
    if "None" not in annotation:
        values.append(None)
    if words == {"bool"}:
        values += ["False", 2, [True]]
    if words in ({"float"}, {"int"}):
        values += ["1", True, [1.0], {1.0}]
    if words in ({"FilePath"}, {"str"}):
        values += [True, 3]
    if words <= {"Column", "Bandwidth", "Window", "Pair"}:
        values.append({1.0, 2.0})
    return values


@pytest.mark.parametrize("label", SIGNATURES)
def test_every_argument_refuses_a_wrong_type_by_name(label):
    function = SIGNATURES[label]
    types = type_hints(function.__init__ if inspect.isclass(function) else function)
    for parameter in inspect.signature(function).parameters.values():
        if parameter.name == "self" or parameter.kind == parameter.VAR_KEYWORD:
            continue
        for value in wrong_values(parameter.annotation):
            with pytest.raises(rd.InputError, match=f"^{parameter.name} must be "):
                function(**{parameter.name: value})
        if (
            parameter.default is not parameter.empty
            and type(parameter.default).__module__ != "dataclasses"
        ):
            assert any(kind.holds(parameter.default) for kind in kinds_of(types[parameter.name])), (
                parameter
            )


def test_only_classes_are_imported_for_type_checkers_alone():
    """An alias that is not imported would be taken for a class, and refuse every value."""
    classes = {item.__name__ for item in public.listed() if inspect.isclass(item)}
    for label, function in SIGNATURES.items():
        types = type_hints(function.__init__ if inspect.isclass(function) else function)
        stand_ins = re.findall(r"rdted_jax\.signatures\.(\w+)", repr(types))
        assert set(stand_ins) <= {"Axes", "Figure", "BaseFit", *classes}, label


def test_the_walk_reaches_all_that_the_package_exports():
    exported = {name for name in rd.__all__ if inspect.isfunction(getattr(rd, name))}
    assert exported <= {label.rpartition(".")[2] for label in SIGNATURES}
    assert len(SIGNATURES) > 150


def test_an_argument_by_position_is_checked_too():
    with pytest.raises(rd.InputError, match="detail must be True or False, not 'no'"):
        rd.fit("y", "x", data=public.frame()).summary("no")


def test_values_that_mean_the_same_are_taken():
    fit = rd.fit("y", "x", data=public.frame(), small_sample=np.True_, alpha=np.array(0.1))
    assert fit.settings.small_sample is True and fit.summary(1) == fit.summary(True)
    assert list(fit.vary(p={2, 1})) == [1, 2] and list(fit.vary(p=(k for k in (1, 2)))) == [1, 2]
    assert rd.fit("y", "x", data=public.frame(), covariates={"z", "g"}).labels.covariates == (
        "g",
        "z",
    )
    assert rd.compare([fit], style="journal", notes=None) == rd.compare([fit], style="journal")


@pytest.mark.parametrize("size", [1e300, -1e300, 1e-300])
def test_a_vast_or_tiny_number_is_answered_or_refused(size):
    for label, call in public.calls().items():
        for parameter in inspect.signature(call.func).parameters.values():
            if not NUMERIC.search(str(parameter.annotation)):
                continue
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                warnings.simplefilter("error", RuntimeWarning)
                try:
                    result = call(**{parameter.name: size})
                    text = result.summary() if hasattr(result, "summary") else repr(result)
                except rd.RDError:
                    continue
            assert not re.search(r"\bnan\b", text), (label, parameter.name)


def test_a_long_grid_is_refused_before_it_is_read():
    fit, read = rd.fit("y", "x", data=public.frame()), []
    with pytest.raises(rd.InputError, match="limit of 1,000"):
        fit.vary(h=(read.append(h) or h for h in np.linspace(1, 2, 10**6)))
    assert len(read) == 1001


@pytest.mark.parametrize("entry", [rd.fit, rd.honest])
@pytest.mark.parametrize("unit", [1e300, 1e-300])
def test_a_score_of_extreme_size_is_named_as_the_cause(senate, entry, unit):
    with pytest.raises(rd.EstimationError, match=r"of margin are too .* other units"):
        entry(senate.vote, senate.margin * unit)
