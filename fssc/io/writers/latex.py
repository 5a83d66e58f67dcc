"""The LaTeX format of a comparison's table, which needs no package with pdfLaTeX, XeLaTeX or LuaLaTeX."""

import itertools
import math
import re
import unicodedata
from collections.abc import Sequence

from fssc.io.writers.comparisons import Cell, Table

_MAX_LINES_PER_FLOAT = 48
# The widths of a column and of a page of a typical paper, in characters at \scriptsize.
_COLUMN_WIDTH_CHARACTERS = 68
_PAGE_WIDTH_CHARACTERS = 120
_MAX_HEADER_LINE_LENGTH = 11
_MATH_COMMANDS = {
    "±": "pm", "×": "times", "†": "dagger", "‡": "ddagger", "ℓ": "ell", "µ": "mu", "·": "cdot", "≤": "leq", "≥": "geq",
    "≈": "approx", "≠": "neq", "∞": "infty", "→": "rightarrow", "‖": "|", "√": "surd",
}  # fmt: skip
# By the tag of a character's Unicode decomposition.
_SCRIPT_COMMANDS = {"<sub>": "textsubscript", "<super>": "textsuperscript"}
_ESCAPES = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    **{character: f"${character}$" for character in "<>|"},
    # Without braces, these would be parsed as options of the preceding row terminator.
    **{character: f"{{{character}}}" for character in "[]*"},
    **{character: f"$\\{command}$" for character, command in _MATH_COMMANDS.items()},
    "−": "$-$",
    "–": "--",
    "—": "---",
    "…": r"\dots{}",
    "“": "``",
    "”": "''",
    '"': "''",
    "‘": "`",
    "’": "'",
    **{
        letter: f"\\{command}{{}}"
        for letter, command in zip("ßøØłŁæÆœŒı", ("ss", "o", "O", "l", "L", "ae", "AE", "oe", "OE", "i"), strict=True)
    },
    **{
        letter: f"$\\{unicodedata.name(letter).split()[-1].lower().replace('lamda', 'lambda')}$"
        for letter in "αβγδεζηθικλμνξπρστυφχψω"
    },
    **{
        letter: f"$\\{unicodedata.name(letter).split()[-1].title().replace('Lamda', 'Lambda')}$"
        for letter in "ΓΔΘΛΞΠΣΥΦΨΩ"
    },
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
# The positions of the letters in the font wncyr, which every TeX distribution has.
_WNCYR_POSITIONS = {
    **dict(zip("ЊЉЏЭІЄЂЋњљџэієђћЮЖЙЁѴѲЅЯюжйёѵѳѕя", range(32), strict=True)),
    **dict(zip("АБЦДЕФГХИЈКЛМНОПЧРСТУВЩШЫЗ", range(65, 91), strict=True)),
    **dict(zip("абцдефгхијклмнопчрстувщшыз", range(97, 123), strict=True)),
    "Ь": 94,
    "Ъ": 95,
    "ь": 126,
    "ъ": 127,
}
_WNCYR_LETTERS = {letter: rf"\char{position}{{}}" for letter, position in _WNCYR_POSITIONS.items()} | {
    "Ї": r"\accent32\char4{}",
    "ї": r"\accent32\char61{}",
    "Ў": r"\accent64\char85{}",
    "ў": r"\accent64\char117{}",
}
# A word of Cyrillic letters that the font encoding T2A has, or any single character.
_TOKEN_PATTERN = re.compile(r"(?P<cyrillic>[ЁЂЄ-ЋЎ-яёђє-ћўџҐ-ғҖ-қҢңҮ-ҳҺһӘәӨө]+)|.")

# After \begin{document}, \@nodocument equals \relax, which shows that the file is included in another document.
_PREAMBLE = r"""% Compile this file, or \input it into a paper. It needs no package.
\expandafter\ifx\csname @nodocument\endcsname\relax\def\fsscend{}\else
\documentclass{article}\usepackage{graphicx}\advance\textwidth1in\advance\oddsidemargin-.5in
\def\fsscend{\end{document}}
\begin{document}
\fi
\long\def\fsscfit#1{\sbox0{#1}\ifdim\wd0>\linewidth\ifdefined\resizebox\sbox0{\resizebox{\linewidth}{!}{#1}}%
  \else\sbox0{\tiny#1}\fi\fi\makebox[\linewidth]{\usebox0}}
"""
# Each macro typesets text with the document's own fonts if they have the glyphs, and otherwise its last argument.
_UNICODE_MACROS = r"""\protected\def\fsscunicode#1#2#3{\ifdefined\Umathchar\iffontchar\font#1 #2\else#3\fi\else#3\fi}
\protected\def\fssccyrillic#1#2{\fsscunicode{1040}{#1}{\ifcsname T@T2A\endcsname{\fontencoding{T2A}\selectfont#1}%
  \else{\font\fsscfont=wncyr10 at\csname f@size\endcsname pt\leavevmode\fsscfont#2}\fi}}
"""


def format_latex(table: Table, label: str) -> str:
    r"""Format `table` as LaTeX, with the best scores in bold.

    Parameters
    ----------
    table : Table
    label : str
        The `\label` of the first float. Characters other than letters, digits and ":._-" become hyphens.

    Returns
    -------
    str
        One float per page, because a float cannot span pages. A table that is wider than a column is a `table*`, and
        one that is wider than a page is split into blocks of columns. The notes follow the last float.
    """
    widths = [
        max(*map(len, _wrap_title(title)), *(len(row[index].text) for row in table.rows)) + 1
        for index, title in enumerate(table.header)
    ]
    environment = "table" if sum(widths) <= _COLUMN_WIDTH_CHARACTERS else "table*"
    column_blocks = _split_columns(widths, table.label_count)
    groups_per_float = max(_MAX_LINES_PER_FLOAT // len(column_blocks) - 3, 1) // len(table.groups[0]) or 1
    pages = list(itertools.batched(table.groups, groups_per_float, strict=False))
    label = re.sub(r"[^\w:.-]", "-", label)
    lines = []
    for page_index, groups in enumerate(pages):
        # The short caption keeps the macros of this file out of the list of tables.
        caption = rf"\caption[Comparison of methods]{{{escape_latex(table.caption)}}}\label{{{label}}}"
        lines += [
            rf"\begin{{{environment}}}[tbp]",
            r"\caption{Continued.}" if page_index else caption,
            r"\medskip\centering\scriptsize\setlength{\tabcolsep}{2.5pt}",
        ]
        for columns in column_blocks:
            lines += _format_tabular(table, groups, columns)
        if page_index == len(pages) - 1:
            lines += [r"\raggedright", *(rf"{escape_latex(note)}\par" for note in table.notes)]
        lines.append(rf"\end{{{environment}}}")
    body = "\n".join([*lines, r"\fsscend", ""])
    return _PREAMBLE + ("" if body.isascii() else _UNICODE_MACROS) + body


def _wrap_title(title: str) -> list[str]:
    """Split a long column title into two lines, at the space that is nearest to its middle."""
    spaces = [match.start() for match in re.finditer(" ", title)]
    if len(title) <= _MAX_HEADER_LINE_LENGTH or not spaces:
        return [title]
    index = min(spaces, key=lambda index: abs(2 * index - len(title)))
    return [title[:index], title[index + 1 :]]


def _split_columns(widths: Sequence[int], label_count: int) -> list[list[int]]:
    """Return the column indices of equal blocks that fit the page, each of which starts with the label columns."""
    value_columns = range(label_count, len(widths))
    available_width = max(_PAGE_WIDTH_CHARACTERS - sum(widths[:label_count]), _PAGE_WIDTH_CHARACTERS // 2)
    block_size = math.ceil(len(value_columns) / math.ceil(sum(widths[label_count:]) / available_width))
    return [[*range(label_count), *block] for block in itertools.batched(value_columns, block_size, strict=False)]


def _format_tabular(table: Table, groups: Sequence[list[list[Cell]]], columns: Sequence[int]) -> list[str]:
    alignments = "".join("l" if index < table.label_count else "r" for index in columns)
    titles = [
        rf"\begin{{tabular}}[b]{{@{{}}{alignment}@{{}}}}" + r"\\".join(map(escape_latex, lines)) + r"\end{tabular}"
        if len(lines := _wrap_title(table.header[index])) > 1
        else escape_latex(lines[0])
        for index, alignment in zip(columns, alignments, strict=True)
    ]
    rule = r"\hline\noalign{\smallskip}"
    lines = [rf"\fsscfit{{\begin{{tabular}}{{{alignments}}}", rule, " & ".join(titles) + r" \\"]
    marked_columns = {index for index in columns if any(row[index].mark for row in table.rows)}
    for rows in groups:
        lines.append(rule)
        for row_index, row in enumerate(rows):
            # A condition is named in its first row only.
            first_shown_index = table.label_count - 1 if row_index else 0
            cells = [_format_cell(row[index], index in marked_columns) for index in columns[first_shown_index:]]
            lines.append(" & ".join([*[""] * first_shown_index, *cells]) + r" \\")
    return [*lines, r"\hline", r"\end{tabular}}\par\medskip"]


def _format_cell(cell: Cell, has_marked_column: bool) -> str:
    text = escape_latex(cell.text).replace(r" $\pm$ ", r"\,$\pm$\,")
    if cell.is_best:
        text = rf"\textbf{{{text}}}"
    if cell.mark:
        return rf"{text}$^{{{escape_latex(cell.mark).strip('$')}}}$"
    return rf"{text}\phantom{{$^\dagger$}}" if has_marked_column else text


def escape_latex(text: str) -> str:
    r"""Convert `text` to LaTeX. A character that the document's fonts lack is typeset as its code point.

    >>> print(escape_latex("my_τ é 5%"))
    my\_$\tau$ \'{e} 5\%
    >>> print(escape_latex("да"))
    \fssccyrillic{да}{\char100{}\char97{}}
    """
    return _TOKEN_PATTERN.sub(_escape_token, unicodedata.normalize("NFC", " ".join(text.split())))


def _escape_token(match: re.Match[str]) -> str:
    token = match[0]
    if match["cyrillic"]:
        glyphs = (_WNCYR_LETTERS.get(letter) or rf"\textrm{{{_format_code_point(letter)}}}" for letter in token)
        return rf"\fssccyrillic{{{token}}}{{{''.join(glyphs)}}}"
    if token in _ESCAPES:
        return _ESCAPES[token]
    if not token.isprintable():
        return _format_code_point(token)
    if command := _SCRIPT_COMMANDS.get(unicodedata.decomposition(token).partition(" ")[0]):
        return rf"\{command}{{{escape_latex(unicodedata.normalize('NFKC', token))}}}"
    base, *accents = unicodedata.normalize("NFD", token)
    if base.isascii() and _ACCENTS.keys() >= set(accents):
        for accent in accents:
            base = f"\\{_ACCENTS[accent]}{{{base}}}"
        return base
    return rf"\fsscunicode{{{ord(token)}}}{{{token}}}{{{_format_code_point(token)}}}"


def _format_code_point(character: str) -> str:
    return f"{{[U+{ord(character):04X}]}}"
