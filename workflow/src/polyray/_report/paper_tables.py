"""Tables for a paper, as Markdown and LaTeX. Every cell stays text, whatever it holds."""

import re
from collections.abc import Mapping, Sequence

from pylatexenc.latexencode import unicode_to_latex

# By title. The first row has the headings.
Tables = Mapping[str, Sequence[Sequence[str]]]

_ROWS_PER_PAGE = 45
_LATEX_START = r"""% \input this file into a paper, or compile it alone. It needs no package.
\expandafter\ifx\csname @nodocument\endcsname\relax \def\polyrayend{}\else
\documentclass{article}\def\polyrayend{\end{document}}\begin{document}\fi
"""


def markdown(note: str, tables: Tables) -> str:
    def text(cell: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&~$#!])", r"\\\1", " ".join(cell.split()))

    lines = [text(note)]
    for title, (headings, *rows) in tables.items():
        head, *body = (f"| {' | '.join(map(text, row))} |" for row in (headings, *rows))
        lines += ["", f"## {text(title)}", "", head, "|---" * len(headings) + "|", *body]
    return "\n".join(lines) + "\n"


def latex(note: str, tables: Tables) -> str:
    lines = [_LATEX_START, _latex_text(note)]
    for title, (headings, *rows) in tables.items():
        # The braces keep `\\` from reading a cell that starts with [ or * as its option.
        head, *body = (
            " & ".join(f"{{{_latex_text(cell)}}}" for cell in row) + r" \\" for row in (headings, *rows)
        )
        for start in range(0, len(body), _ROWS_PER_PAGE):
            lines += ["", r"\begin{center}\footnotesize", rf"\begin{{tabular}}{{{'l' * len(headings)}}}"]
            lines += [rf"\multicolumn{{{len(headings)}}}{{l}}{{{_latex_text(title)}}} \\", r"\hline", head]
            page = body[start : start + _ROWS_PER_PAGE]
            lines += [r"\hline", *page, r"\hline", r"\end{tabular}\end{center}"]
    return "\n".join([*lines, r"\polyrayend", ""])


def _latex_text(text: str) -> str:
    # Cyrillic would need a package, so it is shown by its code points, like any script that LaTeX lacks.
    text = re.sub("[\u0400-\u052f]", lambda letter: f"<U+{ord(letter[0]):04X}>", text)
    text = unicode_to_latex(" ".join(text.split()), unknown_char_policy="unihex", unknown_char_warning=False)
    # In the default font, | prints as a dash, and so does a pair of hyphens.
    return re.sub("-(?=-)", "-{}", text).replace("|", r"\textbar{}")
