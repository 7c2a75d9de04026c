"""Every public name says what it does, what it takes and what it gives. `scripts/_public.py` says which those are."""

import inspect
import re
import runpy
from types import SimpleNamespace

import pytest

from conftest import ROOT

api = SimpleNamespace(**runpy.run_path(str(ROOT / "scripts" / "_public.py")))
PUBLIC = {name: thing for name, thing in api.public().items() if callable(thing)}
CLASSES = {name: thing for name, thing in PUBLIC.items() if inspect.isclass(thing)}
FUNCTIONS = {name: thing for name, thing in PUBLIC.items() if name not in CLASSES} | {
    f"{name}.{own}": method for name, owner in CLASSES.items() for own, method in api.methods(owner).items()
}


def assert_summary(thing):
    summary = api.docstring(thing).split("\n\n")[0]
    assert summary.endswith(".") and "\n" not in summary, "The summary is one line, and ends in a full stop."


def argument_names(thing):
    return [one.name for one in api.arguments(thing)]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_function(name):
    function = FUNCTIONS[name]
    assert_summary(function)
    assert api.names_under(function, "Args") == argument_names(function)
    returns_nothing = inspect.signature(function).return_annotation in (None, "None")
    assert bool(api.section(function, "Returns")) != returns_nothing


@pytest.mark.parametrize("name", CLASSES)
def test_class(name):
    owner = CLASSES[name]
    assert_summary(owner)
    attributes = api.names_under(owner, "Attributes")
    fields = {field for base in owner.__mro__ for field in inspect.get_annotations(base)}
    assert [one for one in attributes if one not in fields and not hasattr(owner, one)] == []
    if name not in api.EXPORTS:
        assert attributes or api.methods(owner), "A result lists its public members."
    elif not issubclass(owner, Exception) and (api.section(owner, "Args") or not attributes):
        # With `Attributes:` alone, a class is built by functions and its constructor is internal.
        assert api.names_under(owner, "Args") == argument_names(owner)


def test_results_and_their_members_are_found():
    assert {"Forecast", "Spread", "Envelope", "Fit", "Posterior"} <= set(CLASSES) and "Summary" not in CLASSES
    assert {"jaxgrp.History.describe", "jaxgrp.History.from_gaps", "Forecast.cost"} <= set(FUNCTIONS)
    assert "jaxgrp.History.with_failures" not in FUNCTIONS


def anchors_of(page):
    titles = [re.sub(r"[^\w-]", "", title).lower() for title in re.findall(r"^#+ (.*)", page, re.MULTILINE)]
    return {"", *titles, *(f"{title}-{repeat}" for title in titles for repeat in range(1, titles.count(title)))}


def test_the_links_of_the_pages_lead_somewhere():
    pages = {page.name: page.read_text("utf-8") for page in (ROOT / "docs" / "api").glob("*.md")}
    anchors = {name: anchors_of(text) for name, text in pages.items()}
    links = [
        (page or name, anchor)
        for name, text in pages.items()
        for page, anchor in re.findall(r"\]\((\w+\.md)?(?:#([^)]*))?\)", text)
    ]
    assert links and [(page, anchor) for page, anchor in links if anchor not in anchors.get(page, ())] == []
