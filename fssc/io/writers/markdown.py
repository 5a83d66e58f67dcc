"""The Markdown format of tables."""

import re
from collections.abc import Sequence
from typing import Any

from fssc.io.writers.comparisons import Table


def format_markdown_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """Format a Markdown table without escaping its cells. Return "" if `rows` is empty."""
    if not rows:
        return ""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def format_markdown(table: Table) -> str:
    """Format the caption, the table with the best scores in bold, and a list of the notes."""
    rows = [
        [(f"**{cell.text}**" if cell.is_best else _escape_markdown(cell.text)) + cell.mark for cell in row]
        for row in table.rows
    ]
    body = format_markdown_table([_escape_markdown(title) for title in table.header], rows)
    note_list = "".join(f"- {_escape_markdown(note)}\n" for note in table.notes)
    return f"{_escape_markdown(table.caption)}\n\n{body}\n\n{note_list}"


def _escape_markdown(text: str) -> str:
    return re.sub(r"([\\`*_<>|\[\]$])", r"\\\1", " ".join(text.split()))
