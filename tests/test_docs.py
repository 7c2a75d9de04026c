import io
import re
import shlex

import pytest

import jaxgrp
from conftest import ROOT
from jaxgrp.study.design import Design

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
API = sorted((ROOT / "docs" / "api").glob("*.md"))


def blocks(language, pages=PAGES):
    return [block for page in pages for block in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks("python", [page])], ids=lambda page: page.name)
def test_python_examples(page, script):
    source = "\n".join(blocks("python", [page]))
    if "numpyro" in source:
        pytest.importorskip("numpyro")
    outcome = script(source)
    assert outcome.code == 0, outcome.err


def test_commands(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = [line.removeprefix("$ jaxgrp ") for block in blocks("console") for line in block.splitlines()]
    assert len(lines) > 5
    for line in lines:
        outcome = command(*shlex.split(line))
        assert outcome.code == 0 and outcome.out, outcome.err


def test_logs():
    found = [jaxgrp.read(io.StringIO(block)) for block in blocks("csv")]
    assert [(h.systems, h.failures, h.planned) for h in found] == [
        (1, 3, 0),
        (3, 2, 1),
        (2, 2, 1),
        (2, 3, 0),
        (1, 2, 0),
        (1, 1, 1),
        (1, 2, 0),
    ]


def test_designs(tmp_path):
    for number, block in enumerate(blocks("toml")):
        (tmp_path / f"{number}.toml").write_text(block)
    paths = [*tmp_path.iterdir(), *(ROOT / "experiments").glob("*.toml")]
    assert len(paths) > 3 and all(Design.of(path).cells for path in paths)


def test_links_and_the_list_of_names():
    for page in PAGES + API:
        assert all((page.parent / link).exists() for link in re.findall(r"\]\(([^)#]+)[)#]", page.read_text())), page
    headings = set(re.findall(r"(?m)^#+ .*?(\w+)`?$", "\n".join(page.read_text() for page in API)))
    assert {*jaxgrp.__all__, *jaxgrp.plots.__all__, *jaxgrp.pure.__all__} - headings == set()
    assert all(getattr(jaxgrp, name) for name in dir(jaxgrp))
