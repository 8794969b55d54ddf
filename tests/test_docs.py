import doctest
import importlib
import inspect
import pkgutil
import re
import runpy
from pathlib import Path

import elratio as el
import matplotlib.pyplot as plt
import numpy as np
import pages
import pytest

ROOT = Path(__file__).parents[1]
MODULES = ["elratio", *(module.name for module in pkgutil.walk_packages(el.__path__, "elratio."))]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (el, el.batch, el.datasets)
    for name in module.__all__
    if name not in ("batch", "datasets")
}


@pytest.mark.parametrize("name", MODULES)
def test_docstring_examples(name):
    assert doctest.testmod(importlib.import_module(name), globs={"el": el, "np": np}).failed == 0


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example_and_a_place_in_the_reference(name):
    assert ">>>" in PUBLIC[name].__doc__
    assert f"::: {name}\n" in (ROOT / "docs" / "reference.md").read_text("utf-8")
    if inspect.isclass(PUBLIC[name]) and not issubclass(PUBLIC[name], str):
        assert all(
            member.__doc__
            for key, member in vars(PUBLIC[name]).items()
            if key[0] != "_" and callable(member)
        )


@pytest.mark.parametrize("page", pages.PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_a_page_shows_what_its_examples_print_and_its_links_lead_somewhere(page):
    text = page.read_text("utf-8")
    assert pages.rendered(page) == text, "if the change is meant, run make pages"
    assert all((page.parent / target).exists() for target in re.findall(r"\]\(([^)#:]+)[)#]", text))


@pytest.mark.parametrize(
    "script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.name
)
def test_an_example_runs(script, capsys):
    runpy.run_path(script)
    output = capsys.readouterr().out
    assert "nan" not in output.split()
    assert ("5.256 to 5.521" if script.stem == "cavendish" else " to ") in output


def test_the_stubs_list_what_the_extension_has():
    stubs = Path(el.__file__).with_name("_core.pyi").read_text()
    members = [
        name
        for kind in (el._core, *filter(inspect.isclass, vars(el._core).values()))
        for name in vars(kind)
    ]
    assert {name for name in members if name[0] != "_"} == set(
        re.findall(r"(?:def|class) ([A-Za-z]\w*)", stubs)
    )


PAPERS = (ROOT / "docs" / "papers.md").read_text("utf-8")


@pytest.mark.parametrize("call", re.findall(r"(?<=[|,] )`((?:el|fit)\..*?)`", PAPERS))
def test_each_method_of_the_papers_has_a_call_that_runs(call):
    x, y = (X := np.random.default_rng(0).exponential(size=(60, 2))).T
    assert eval(call, {"el": el, "np": np, "x": x, "y": y, "X": X, "fit": el.mean(x)}) is not None
    plt.close("all")
