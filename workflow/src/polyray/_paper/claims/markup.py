"""A page of plain text in headings, paragraphs and tables, as Markdown or as HTML."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 80em; margin: 2em auto; padding: 0 1em; }
table { border-collapse: collapse; width: 100%; }
th, td { border-bottom: 1px solid #ccc; padding: .4em .6em; text-align: left; vertical-align: top; }
.holds { color: #0072B2; } .fails { color: #B34700; }
"""


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str = ""
    lead: str = ""  # comes first, in bold


@dataclass(frozen=True)
class Table:
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    verdicts: int | None = None  # the column to stress


Block = Heading | Paragraph | Table


def as_markdown(title: str, blocks: Sequence[Block]) -> str:
    return "\n\n".join([f"# {title}", *map(_markdown, blocks)]) + "\n"


def _markdown(block: Block) -> str:
    if isinstance(block, Heading):
        return f"## {_markdown_text(block.text)}"
    if isinstance(block, Paragraph):
        lead = f"**{_markdown_text(block.lead)}** " if block.lead else ""
        return (lead + _markdown_text(block.text)).rstrip()
    lines = [block.headings, ["---"] * len(block.headings)]
    for row in block.rows:
        cells = map(_markdown_text, row)
        lines.append([f"**{cell}**" if index == block.verdicts else cell for index, cell in enumerate(cells)])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _markdown_text(text: str) -> str:
    # An underscore inside a word, as in RE_f, is no markup, and reads better unescaped.
    return re.sub(r"[\\`*\[\]<>|$&~#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))


def as_html(title: str, blocks: Sequence[Block]) -> str:
    head = '<!DOCTYPE html>\n<html lang="en"><meta charset="utf-8">\n'
    head += f"<title>{title}</title><style>{_STYLE}</style><h1>{title}</h1>"
    return "\n".join([head, *map(_html, blocks), "</html>\n"])


def _html(block: Block) -> str:
    if isinstance(block, Heading):
        return f"<h2>{escape(block.text)}</h2>"
    if isinstance(block, Paragraph):
        lead = f"<strong>{escape(block.lead)}</strong> " if block.lead else ""
        return f"<p>{lead}{escape(block.text)}</p>"
    lines = ["".join(f"<th>{heading}</th>" for heading in block.headings)]
    for row in block.rows:
        cells = [f"<td>{escape(cell)}</td>" for cell in row]
        if block.verdicts is not None:
            verdict = row[block.verdicts]
            colour = verdict if verdict in ("holds", "fails") else "other"
            cells[block.verdicts] = f'<th class="{colour}">{escape(verdict)}</th>'
        lines.append("".join(cells))
    return "\n".join(["<table>", *(f"<tr>{line}</tr>" for line in lines), "</table>"])
