"""Make links by file name work in Sphinx, and warn of those that lead nowhere.

Pages link as `text <../results.rst#a-heading>`_, which a git web view follows and a reader of a
clone can open. Sphinx's own :doc: and :ref: roles work in neither.
"""

from __future__ import annotations

import pathlib
import posixpath
import re
import shutil
import urllib.parse

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.util.osutil import relative_uri

LOG = logging.getLogger(__name__)


def setup(app: Sphinx) -> dict[str, bool]:
    # After Sphinx has resolved its own references, these could not be told from them.
    app.connect("doctree-read", _mark_links)
    app.connect("doctree-resolved", _resolve_links)
    return {"parallel_read_safe": True}


def _mark_links(app: Sphinx, doctree: nodes.document) -> None:
    for link in doctree.findall(nodes.reference):
        url = urllib.parse.urlsplit(link.get("refuri", ""))
        if url.path and not url.scheme:
            path = posixpath.join(posixpath.dirname(app.env.docname), url.path)
            link["file"], link["heading"] = posixpath.normpath(path), url.fragment


def _resolve_links(app: Sphinx, doctree: nodes.document, page: str) -> None:
    for link in doctree.findall(nodes.reference):
        if "file" not in link:
            continue
        uri = _uri(app, page, link["file"], link["heading"])
        if uri is None:
            LOG.warning("the link to %s leads nowhere", link["refuri"], location=link)
        else:
            link["refuri"] = uri


def _uri(app: Sphinx, page: str, path: str, heading: str) -> str | None:
    target = path.removesuffix(".rst")
    if target not in app.env.found_docs:
        return _copy_file(app, page, path)
    uri = app.builder.get_relative_uri(page, target)
    if not heading:
        return uri
    for section in app.env.get_doctree(target).findall(nodes.section):
        if _web_view_anchor(section[0].astext()) == heading:
            return f"{uri}#{section['ids'][0]}"
    return None


def _copy_file(app: Sphinx, page: str, path: str) -> str | None:
    source, copy = pathlib.Path(app.srcdir, path), pathlib.Path(app.outdir, path)
    if not source.is_file():
        return None
    copy.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(source, copy)
    return relative_uri(app.builder.get_target_uri(page), path)


def _web_view_anchor(title: str) -> str:
    return re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-")
