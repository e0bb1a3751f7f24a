"""The sidebar and links to folders, added at build time so that the pages stay plain Markdown."""

import posixpath
from fnmatch import fnmatchcase

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

# A git host lists a folder's files. The site shows a section of its first page instead.
_FOLDERS = {"docs": None, "notebooks": "notebooks"}


def add_sidebar(app: Sphinx, page: str, source: list[str]) -> None:
    if page != app.config.root_doc:
        return
    left = sorted(app.env.found_docs - {page})
    for caption, patterns in {**app.config.navigation, "More": ["*"]}.items():
        pages = dict.fromkeys(name for pattern in patterns for name in left if fnmatchcase(name, pattern))
        left = [name for name in left if name not in pages]
        if pages:
            entries = "\n".join(
                "Installing, and an overview </README>" if name == "README" else f"/{name}" for name in pages
            )
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```\n"


def mark_notebook(app: Sphinx, tree: nodes.document) -> None:
    """A notebook may have the title of a page, and must be told from it in the sidebar and in a search."""
    if app.env.docname.startswith("notebooks/") and (title := tree.next_node(nodes.title)):
        title += nodes.Text(" (notebook)")


def link_folders(app: Sphinx, tree: nodes.document) -> None:
    here = posixpath.dirname(app.env.docname)
    for link in tree.findall(addnodes.pending_xref):
        target = posixpath.normpath(posixpath.join(here, link["reftarget"]))
        if link["reftype"] == "myst" and not link["refdomain"] and target in _FOLDERS:
            link.attributes.update(
                refdomain="doc", reftarget=app.config.root_doc, reftargetid=_FOLDERS[target]
            )


def setup(app: Sphinx) -> None:
    app.add_config_value("navigation", {}, "env")
    app.connect("source-read", add_sidebar)
    app.connect("doctree-read", link_folders)
    app.connect("doctree-read", mark_notebook, priority=400)  # before Sphinx collects the titles
