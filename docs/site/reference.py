"""The body of docs/api.md. It follows `__all__`, so a new public name needs no entry here."""

import inspect
import re
from collections.abc import Iterable

from sphinx.application import Sphinx

import psrvel

# A name's section is that of the layer that defines it.
_SECTIONS = {
    "Catalogues": ("catalog",),
    "Models, laws and priors": ("model", "population", "galaxy"),
    "Fitting": ("inference",),
    "What follows from a fit": ("analysis",),
    "Reports and exports": ("report", "export", "paper"),
    "Mocks": ("mocks",),
    "Errors": ("errors",),
}
_MODULES = {"plot": "Figures", "paper": "The paper's analyses"}


def _section_of(value: object) -> str:
    layer = value.__module__.split(".")[1]
    return next((title for title, layers in _SECTIONS.items() if layer in layers), "Other names")


def _section(title: str, module: object, names: Iterable[str], opening: str = "currentmodule") -> str:
    lines = [f".. {opening}:: {module.__name__}"]
    if opening == "automodule":
        lines[0] += "\n   :no-members:"
    kinds = {name: "class" if inspect.isclass(getattr(module, name)) else "function" for name in names}
    functions_first = sorted(kinds, key=lambda name: kinds[name] == "class")
    lines += [f".. auto{kinds[name]}:: {name}" for name in functions_first]
    body = "\n\n".join(lines)
    return f"\n## {title}\n\n```{{eval-rst}}\n{body}\n```\n"


def add_names(app: Sphinx, page: str, source: list[str]) -> None:
    if page != "docs/api":
        return
    sections: dict[str, list[str]] = {title: [] for title in _SECTIONS}
    for name in psrvel.__all__:
        if name not in _MODULES:
            sections.setdefault(_section_of(getattr(psrvel, name)), []).append(name)
    for title, names in sections.items():
        source[0] += _section(title, psrvel, names)
    for name, title in _MODULES.items():
        module = getattr(psrvel, name)
        source[0] += _section(title, module, module.__all__, "automodule")


def as_rst(app: Sphinx, kind: str, name: str, value: object, options: object, lines: list[str]) -> None:
    """Docstrings are plain text with `code` spans, so |z|, a * or a trailing _ must not be read as markup."""

    def convert(match: re.Match[str]) -> str:
        return rf"``{match[1]}``\ " if match[1] else "\\" + match[0]

    text = re.sub(r"`+([^`]+)`+|[*|\\]|_\b", convert, "\n".join(lines))
    lines[:] = text.replace("``\\  ", "`` ").replace("``\\ \n", "``\n").split("\n")


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_names)
    app.connect("autodoc-process-docstring", as_rst, priority=400)  # before napoleon adds real markup
