"""Turns LaTeX into MathML while the site is built, so that a browser needs no script, font or network for it."""

import html
import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

_log = logging.getLogger(__name__)


def write_equation(translator, node: nodes.Element) -> None:
    is_displayed = isinstance(node, nodes.math_block)
    markup = convert(node.astext(), display="block" if is_displayed else "inline")
    # The converter passes on a command that it does not know as text.
    for command in re.findall(r"\\[A-Za-z]+", html.unescape(markup)):
        _log.warning("unknown command %s in an equation", command, location=node)
    # It also takes these operators for letters, which get no space around them.
    markup = re.sub(r"<mi>(&#x02AB0;|&#x02AAF;|&#x000B1;)</mi>", r"<mo>\1</mo>", markup)
    translator.body.append(f'<div class="equation">{markup}</div>' if is_displayed else markup)
    raise nodes.SkipNode


def setup(app) -> None:
    app.add_html_math_renderer("mathml", (write_equation, None), (write_equation, None))
