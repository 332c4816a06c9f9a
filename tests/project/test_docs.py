"""Every `python` and `sh` block of the docs runs, and the reference is complete."""

import doctest
import inspect
import re
import shlex
import sys
from pathlib import Path
from typing import Any

import jax
import matplotlib.pyplot as plt
import pytest
from click.testing import CliRunner

import rdted_jax as rd
from rdted_jax.cli import main
from tests.support.data import ROOT
from tests.support.processes import run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
FUNCTIONS = {
    prefix + name: getattr(module, name)
    for prefix, module in (("", rd), ("core.", rd.core))
    for name in module.__all__
    if inspect.isfunction(getattr(module, name))
}


def text(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(text(p))], ids=lambda p: p.name)
def test_examples_run(page, senate_csv, monkeypatch, request):
    monkeypatch.chdir(senate_csv.parent)
    request.addfinalizer(lambda: (jax.config.update("jax_enable_x64", False), plt.close("all")))
    names = {}
    for language, code in BLOCK.findall(text(page)):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            continue
        for line in code.splitlines():
            command, _, target = line.partition(" > ")
            result = CliRunner().invoke(main, shlex.split(command)[1:], catch_exceptions=False)
            assert result.exit_code == 0, f"{line}\n{result.output}"
            if target:
                Path(target).write_text(result.stdout, encoding="utf-8")


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(FUNCTIONS[name])
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    assert example.examples and doctest.DocTestRunner().run(example).failed == 0


@pytest.mark.parametrize("name", FUNCTIONS)
def test_signatures_say_what_they_take(name):
    for parameter in inspect.signature(FUNCTIONS[name]).parameters.values():
        assert parameter.kind != parameter.VAR_KEYWORD
        assert parameter.annotation not in (parameter.empty, "Any", Any)


def test_functions_that_pass_options_on_list_those_of_fit():
    options = set(inspect.signature(rd.fit).parameters) - {"y", "x"}
    for function, others in [
        (rd.sweep, set()),
        (rd.learn_adjustment, set()),
        (rd.tune_bandwidth, {"bwselect"}),
        (rd.fit_many, {"data", "fixed_effects"}),
        (rd.fit_by, set()),
    ]:
        assert options - set(inspect.signature(function).parameters) == others


def test_the_readmes_first_example_needs_no_file(tmp_path):
    first = next(code for language, code in BLOCK.findall(text(PAGES[0])) if language == "python")
    assert "Sharp RD" in run([sys.executable, "-c", first], tmp_path)


def test_every_public_name_is_documented():
    reference = text(ROOT / "docs/reference.md")
    public = [(module, name) for module in (rd, rd.core) for name in module.__all__]
    for owner in (rd.Fit, rd.Fits, rd.Sweep, rd.Band, rd.Study, rd.Honest, rd.Contrast):
        public += [(owner, name) for name in dir(owner) if not name.startswith("_")]
    for owner, name in public:
        assert re.search(rf"`{name}\b", reference), name
        member = getattr(owner, name)
        assert member is None or inspect.getdoc(member), name


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", text(page)):
            assert (page.parent / target).exists(), (page.name, target)
