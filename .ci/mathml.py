"""A MkDocs hook that converts the manual's LaTeX to MathML, which browsers show with no script.

The extension ``pymdownx.arithmatex`` finds the formulas, and wraps each in an element of its class.
"""

import html
import logging
import re

from latex2mathml.converter import convert
from mkdocs.structure.pages import Page

FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
log = logging.getLogger("mkdocs.hooks.mathml")


def on_page_content(content: str, page: Page, **_: object) -> str:
    """Replace each formula of a page. An unknown command warns, which fails a strict build."""

    def typeset(match: re.Match[str]) -> str:
        tag, latex = match[1], html.unescape(match[2]).strip()
        mathml = convert(latex, display="block" if tag == "div" else "inline")
        if "\\" in mathml:  # The converter copies a command that it does not know.
            log.warning("%s: unknown LaTeX command in %r", page.file.src_uri, latex)
        return f'<{tag} class="arithmatex">{mathml}</{tag}>'

    return FORMULA.sub(typeset, content)
