"""Build the pages of docs/api from the docstrings."""

import argparse
import functools
import inspect
import re
import sys
import textwrap
from pathlib import Path
from typing import Any

import griffe
import griffe2md
import jinja2
import mdformat
from _public import arguments, docstring, methods, public, returned_by, section

ROOT = Path(__file__).resolve().parent.parent
FOLDER = ROOT / "docs" / "api"
HEADER = "<!-- `scripts/reference` builds this page from the docstrings. Edit those, not this. -->"
PAGES = {
    "data": ("Data", ("reading", "history")),
    "models": ("Models", ("models",)),
    "fitting": ("Fitting and checking", ("estimation", "inference")),
    "posterior": ("The posterior", ("inference.posterior",)),
    "decisions": ("Forecasts, advice and the report", ("decisions", "report")),
    "simulation": ("Simulation and studies", ("simulation", "study")),
    "policies": ("Policies", ("policies",)),
    "pure": ("Pure functions", ("pure",)),
    "optimize": ("Optimisers", ("optimize",)),
    "plots": ("Plots", ("plots",)),
    "errors": ("Errors", ("errors",)),
}
"""Each page's title, and the parts of the package whose names it holds. The longest match wins."""
PUBLIC = public()

# griffe2md's own versions of these two link to anchors that GitHub does not make, and need an annotation.
_TEMPLATES = {
    "docstring/attributes.md.jinja": (
        "**Attributes:**\n{% for one in section.value %}\n- **{{ one.name }}** – {{ one.description }}{% endfor %}"  # noqa: RUF001
    ),
    "docstring/returns.md.jinja": (
        "**Returns:** {{ section.value[0].description }}{% if results %} See {{ results|join(' and ') }}.{% endif %}"
    ),
}
_CONFIG: Any = {"summary": False, "show_bases": False}
_PARSING: Any = {"returns_multiple_items": False, "returns_named_value": False, "warnings": False}
_WIDTH = 100


def _home(name: str) -> str:
    """The namespace that exports it, or for the rest the module that defines it."""
    space = name.rpartition(".")[0]
    return PUBLIC[name].__module__ if space in ("", "jaxgrp") else space


def _page_of(name: str) -> str:
    home = _home(name)
    pages = {part: page for page, (_, parts) in PAGES.items() for part in parts}
    matches = [part for part in pages if f"{home}.".startswith(f"jaxgrp.{part}.")]
    if not matches:
        sys.exit(f"No page holds {name}, of {home}. Add its folder to PAGES in scripts/_reference.py.")
    return pages[max(matches, key=len)]


def _anchor(name: str) -> str:
    """As GitHub makes it: a heading that differs from an earlier one only in case gets a number."""
    twins = [other for other in _names_on(_page_of(name)) if other.lower() == name.lower()]
    return name.replace(".", "").lower() + (f"-{twins.index(name)}" if name != twins[0] else "")


def _link(name: str, from_page: str) -> str:
    page = _page_of(name)
    target = "" if page == from_page else f"{page}.md"
    return f"[`{name.rpartition('.')[2]}`]({target}#{_anchor(name)})"


def _signature(name: str, thing: Any) -> str:
    """Without annotations, which the descriptions make needless."""
    bare = inspect.Signature([one.replace(annotation=one.empty) for one in arguments(thing)])
    text = re.sub(r"<function (\w+) at \w+>", r"\1", f"{name}{bare}").replace("<factory>", "...")
    return textwrap.fill(text, _WIDTH, subsequent_indent="    ", break_on_hyphens=False)


@functools.cache
def _environment() -> jinja2.Environment:
    environment = griffe2md.prepare_env()
    environment.loader = jinja2.ChoiceLoader([jinja2.DictLoader(_TEMPLATES), environment.loader])
    # griffe2md wraps a signature only if Black is installed, and the pages must not depend on that.
    environment.filters["format_signature"] = lambda _, function, *__, **___: function.extra["jaxgrp"]["signature"]
    return environment


@functools.cache
def _source() -> Any:
    """A constant's docstring exists only in the source."""
    return griffe.load("jaxgrp", search_paths=[ROOT])


def _render(name: str, thing: Any, page: str, level: int = 2) -> str:
    """griffe gets the live object's docstring and signature: its static view misses Equinox's constructors."""
    results = []
    if not callable(thing):
        source = _source()[name.removeprefix("jaxgrp.")].docstring
        shown: griffe.Object = griffe.Attribute(name, value=repr(thing))
        text = source.value if source else ""
    elif inspect.isclass(thing) and not section(thing, "Args"):
        shown, text = griffe.Class(name), docstring(thing)
    else:
        shown, text = griffe.Function(name), docstring(thing)
        shown.extra["jaxgrp"]["signature"] = _signature(name, thing)
        returned = [] if inspect.isclass(thing) else returned_by(thing)
        results = [_link(other, page) for other in PUBLIC if any(PUBLIC[other] is one for one in returned)]
    shown.docstring = griffe.Docstring(text, parser="google", parser_options=_PARSING)
    context = griffe2md.prepare_context(shown, _CONFIG | {"heading_level": level})
    parts = [_environment().get_template(f"{shown.kind.value}.md.jinja").render(context, results=results)]
    if inspect.isclass(thing):
        parts += [_render(f"{thing.__name__}.{own}", one, page, level + 1) for own, one in methods(thing).items()]
    return "\n\n".join(parts)


@functools.cache
def _names_on(page: str) -> list[str]:
    """Exports first, with those of one file together."""
    names = [name for name in PUBLIC if _page_of(name) == page]
    return sorted(names, key=lambda name: ("." not in name, _home(name), inspect.isclass(PUBLIC[name]), name))


def build() -> dict[str, str]:
    """The text of each file."""
    pages, index = {}, []
    for page, (title, _) in PAGES.items():
        names = _names_on(page)
        contents = ", ".join(_link(name, page) for name in names)
        pages[page] = [f"# {title}", contents, *(_render(name, PUBLIC[name], page) for name in names)]
        index.append(f"- **[{title}]({page}.md):** {', '.join(_link(name, '') for name in names)}")
    about = "A class whose heading has no `jaxgrp.` is a result: functions return it, and it is not imported."
    pages["README"] = ["# API reference", about, "\n".join(index)]
    return {
        f"{page}.md": mdformat.text("\n\n".join([HEADER, *blocks]), options={"wrap": "no"})
        for page, blocks in pages.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/reference", description=__doc__)
    parser.add_argument("--check", action="store_true", help="write nothing, and fail if a page is stale")
    check = parser.parse_args().check
    wanted, present = build(), {path.name: path.read_text("utf-8") for path in FOLDER.glob("*.md")}
    stale = sorted(name for name in wanted | present if wanted.get(name) != present.get(name))
    if check and stale:
        sys.exit(f"Stale: {', '.join(f'docs/api/{name}' for name in stale)}. Run scripts/reference.")
    for name in stale:
        if name in wanted:
            FOLDER.mkdir(exist_ok=True)
            (FOLDER / name).write_text(wanted[name], "utf-8", newline="\n")
        else:
            (FOLDER / name).unlink()
        print(f"{'Wrote' if name in wanted else 'Removed'} docs/api/{name}")


if __name__ == "__main__":
    main()
