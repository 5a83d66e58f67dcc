"""Recognize an fssc output by its content, when no checksum was recorded for its path.

A match permits overwriting, so each check is stricter than `is_fssc_output`, which also accepts files that merely
contain an output. A `.table.csv` never matches: it is indistinguishable from a user's table with a cluster column.
"""

import csv
import json
import os
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path

import scipy

from fssc.evaluation.markdown import render_markdown_report
from fssc.io.sources.entries import HEAD_BYTES
from fssc.io.sources.output_detection import OUTPUT_SIGNATURE
from fssc.io.writers.comparisons import ROW_COLUMNS, TRIAL_COLUMNS
from fssc.settings import PARAMETER_NAMES
from fssc.solvers import METHODS

_SAMPLE_HEADER = re.compile(
    r"\ufeff(?:(?:path,)?sample,cluster,true_class(?:,cluster_name|,copy_of){0,2}"
    r"|track,frame,x,y,cluster(?:,true_class)?(?:,name)?(?:,cluster_name)?(?:,source_frame,time)?)"
)
_SWEEP_COLUMNS = ["n_clusters", "accuracy", "nmi", "ari", "eigengap", "agreement", "suggested"]
# The tables of earlier releases end with the column "settings".
_COMPARISON_HEADERS = (ROW_COLUMNS, ROW_COLUMNS[: ROW_COLUMNS.index("settings") + 1], TRIAL_COLUMNS)
_JSON_KEYS = {
    "fssc-settings": {"format", "version", "settings", "plugin", "origin", "result"},
    "fssc-bench": {"format", "version", "machine", "missing", "remarks", "small_draws", "results", "battery"},
}
_MATRIX_VARIABLES = {"labels", "format_version"}
_NPZ_VARIABLES = {"format", "data", "indices", "indptr", "shape", *_MATRIX_VARIABLES}

_CAPTION = r"[^\n]* \(seed \d+\), the same for all methods\.(?: Seconds run [^\n]* search for settings\.)?"
_COMPARISON_MARKDOWN = re.compile(
    rf"{_CAPTION}\n\n(?P<table>\| (?:Dataset|Classes) \|.*\n(?:\|.*\|\n)+)\n(?P<notes>(?:- .*\n)+)"
)
_GENERAL_NOTE_PREFIXES = ("- Significance: ", "- Subspace error and connectivity: ", "- Skipped ")
_COMPARISON_LATEX = re.compile(
    r"% Compile this file, or \\input it into a paper\..*\n\\expandafter.*\n\\documentclass\{article\}.*\n"
    r"\\def\\fsscend.*\n\\begin\{document\}\n\\fi\n(?:(?:\\long|\\protected)\\def\\fssc.*\n(?:  \\else.*\n)?)*"
    r"(?:\\begin\{table\*?\}\[h?tbp\]\n\\caption(?:\[.*?\])?\{(?:" + _CAPTION + r"|Continued\.)\}(?:\\label\{\S*\})?\n"
    r"\\medskip.*\n(?:(?:\\makebox.*\n|\\fsscfit\{)\\begin\{tabular\}\{[lr]+\}\n"
    r"(?:\\hline.*\n|.* \\\\\n)++\\end\{tabular\}\}(?:\\par\\medskip)?\n)+"
    r"(?:(?:\\par\\medskip)?\\raggedright\n(?:.*\\par\n)*)?\\end\{table\*?\}\n)+\\fsscend\n"
)
_PAGE_HTML = re.compile(
    rb'<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n<meta name="generator" content="%b">\n'
    rb"(?s:.*?)</head>\n<body>\n<header><h1>[^<]*</h1>[^<]*</header>\n<main>[^<]*</main>\n"
    rb'<footer class="small">(?:<p>[^<]*</p>)*</footer>\n<script [^>]*>[^<]*</script>\n'
    rb'<script type="module">(?>(?s:.*?)</script>)\n</body>\n</html>\n' % OUTPUT_SIGNATURE
)
# Editors rewrite the header in their own layout, even when they preserve the metadata.
_HEADER_PATTERNS = {
    ".png": rb"\x89PNG.{29}....tEXtComment\0%b....(....)IDAT" % OUTPUT_SIGNATURE,
    ".gif": rb"GIF89a.*\x21\xfe.%b\0" % OUTPUT_SIGNATURE,
    ".webm": rb"\x1a\x45\xdf\xa3.*\xec\x01\0{6}.%b" % OUTPUT_SIGNATURE,
    ".svg": rb'<\?xml [^>]*>\s*<!DOCTYPE svg [^>]*>\s*<svg xmlns:xlink=[^>]*version="1.1">\s*<metadata>'
    rb"(?:(?!</metadata>).)*<dc:title>%b<" % OUTPUT_SIGNATURE,
}
_MP4_TRAILER = b"free" + OUTPUT_SIGNATURE
_PARSE_ERRORS = (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError)
_FORMAT_ERRORS = (csv.Error, zipfile.BadZipFile, zlib.error, NotImplementedError)


def matches_output_format(path: Path) -> bool:
    """Return whether the file at `path` has the structure of the fssc output format for its suffix.

    An unknown suffix is checked as CSV. Return False if the file cannot be read or parsed.
    """
    suffix = path.suffix.lower()
    try:
        if suffix in _HEADER_PATTERNS:
            with path.open("rb") as file:
                return bool(re.match(_HEADER_PATTERNS[suffix], file.read(HEAD_BYTES), re.DOTALL))
        return _MATCHERS.get(suffix, _is_result_csv)(path)
    except (*_PARSE_ERRORS, *_FORMAT_ERRORS):
        return False


def _is_result_csv(path: Path) -> bool:
    with path.open(encoding="utf-8", newline="") as file:
        header = file.readline(HEAD_BYTES).rstrip("\r\n")
        columns = header.removeprefix("\ufeff").split(",")
        if _SAMPLE_HEADER.fullmatch(header):
            integer_index = columns.index("cluster")
        elif tuple(columns) in _COMPARISON_HEADERS:
            integer_index = columns.index("n_classes")
        elif _is_sweep_header(columns):
            integer_index = columns.index("n_clusters")
        else:
            return False
        return all(len(row) == len(columns) and re.fullmatch(r"\d*", row[integer_index]) for row in csv.reader(file))


def _is_sweep_header(columns: list[str]) -> bool:
    parameter_names = {*PARAMETER_NAMES, *(key for method in METHODS.values() for key in method.parameter_keys)}
    start = -len(_SWEEP_COLUMNS)
    return columns[start:] == _SWEEP_COLUMNS and parameter_names.issuperset(columns[:start])


def _is_result_json(path: Path) -> bool:
    """Return whether `path` is a saved result or a benchmark report. A settings file without "result" is neither."""
    document = json.loads(path.read_bytes())
    return document.keys() <= _JSON_KEYS[document["format"]] and ("result" in document or "results" in document)


def _is_result_markdown(path: Path) -> bool:
    """Return whether `path` is a comparison with only its own notes, or the rendering of a sibling .json file."""
    text = path.read_text(encoding="utf-8")
    match = _COMPARISON_MARKDOWN.fullmatch(text)
    if match is None:
        return text == render_markdown_report(json.loads(path.with_suffix(".json").read_bytes()))
    titles = {cell for row in match["table"].splitlines() for cell in row[2:-2].split(" | ")}
    prefixes = tuple(f"- {title}{separator}" for title in titles for separator in (": ", " has no figures "))
    prefixes += _GENERAL_NOTE_PREFIXES
    return all(note.startswith(prefixes) for note in match["notes"].splitlines())


def _is_figure_pdf(path: Path) -> bool:
    """Return whether the PDF at `path` has Matplotlib's header, `OUTPUT_SIGNATURE` as creator, and exactly one trailer.

    A document that embeds the figure has a different header, and saving annotations appends a trailer.
    """
    content = path.read_bytes()
    has_header = content.startswith(b"%PDF-1.4\n%\xac\xdc \xab\xba\n")
    return has_header and b"/Creator (%b)" % OUTPUT_SIGNATURE in content and content.count(b"\nstartxref") == 1


def _is_cluster_zip(path: Path) -> bool:
    """Return whether the archive comment is `OUTPUT_SIGNATURE` and every member has fssc's 9-byte timestamp field.

    The comment alone is insufficient, because archivers preserve the comment when they add members.
    """
    with zipfile.ZipFile(path) as archive:
        return archive.comment == OUTPUT_SIGNATURE and all(
            member.extra[:5] == b"UT\x05\0\x01" and len(member.extra) == 9 for member in archive.infolist()
        )


def _is_affinity_npz(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        names = {name.removesuffix(".npy") for name in archive.namelist()}
    return names - {"cluster_map", "_is_array"} == _NPZ_VARIABLES


def _is_affinity_mat(path: Path) -> bool:
    try:
        names = {name for name, _, _ in scipy.io.whosmat(path)}
    except scipy.io.matlab.MatReadError:
        return False
    return names - {"cluster_map"} == {"W", *_MATRIX_VARIABLES}


def _is_overlay_mp4(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(-len(_MP4_TRAILER), os.SEEK_END)
        return file.read() == _MP4_TRAILER


_MATCHERS: dict[str, Callable[[Path], bool]] = {
    ".html": lambda path: bool(_PAGE_HTML.fullmatch(path.read_bytes())),
    ".json": _is_result_json,
    ".mat": _is_affinity_mat,
    ".md": _is_result_markdown,
    ".mp4": _is_overlay_mp4,
    ".npz": _is_affinity_npz,
    ".pdf": _is_figure_pdf,
    ".tex": lambda path: bool(_COMPARISON_LATEX.fullmatch(path.read_text(encoding="utf-8"))),
    ".zip": _is_cluster_zip,
}
