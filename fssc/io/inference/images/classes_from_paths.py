"""Infer the classes of image files from their directories or file names, ignoring dates and times."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence

from fssc.io.name_patterns import score_label_name
from fssc.io.options import NO_LABELS, LoadContext

# Values of the option `label_column`.
DIRECTORY_SOURCE = "folders"
PREFIX_SOURCE = "name prefixes"
SUFFIX_SOURCE = "name suffixes"

_SPLIT_DIRECTORY = re.compile(r"(?i)(\w+[_-])?(train(ing)?|test(ing)?|val(id(ation)?)?)([_ -]?(set|data|images))?")
_CAMERA_DIRECTORY = re.compile(r"DCIM|[1-9]\d\d[A-Z_][A-Z\d_]{4}")
_IMAGE_EXTENSION = re.compile(r"(?i)\.(png|jpe?g|p[bgpn]m|gif|bmp|tiff?|webp|jp2|avif|hei[cf])$")
_CAMERA_FILENAME = re.compile(r"(?i)_?(img|dsc[nf]?|pxl|p|screenshot|photo)[ _-]?E?\d{4}|(19|20)\d\d-?\d\d-?\d\d")
_NUMBERED_STEM = re.compile(r"(?P<prefix>.*[^\W\d_]|.*\d(?=[._ (#-]))[._ (#-]*(?P<number>\d+)\D*")
_MAX_PREFIX_TOKENS = 4
_MAX_DATE_DIRECTORY_LENGTH = 19

_YEAR = r"(19|20)\d\d"
_MONTH = r"(0[1-9]|1[0-2])"
_DAY = r"(0[1-9]|[12]\d|3[01])"
_MONTH_NAME = (
    r"(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t(ember)?)?|oct(ober)?|(nov|dec)(ember)?)"
)
_TIMESTAMP = re.compile(
    rf"(?i)(?<!\d)({_YEAR}[._ -]?{_MONTH}[._ -]?{_DAY}(\d{{6,9}})?|\d\d?[._-]\d\d?[._-]{_YEAR}|1\d{{9}}(\d{{3}})?"
    r"|[0-2]\d[:h][0-5]\d)(?!\d)"
)
_TIMESTAMP_OR_YEAR = re.compile(rf"{_TIMESTAMP.pattern}|(?<![a-z\d]){_YEAR}(?!\d)")
_DATE_TOKEN = re.compile(rf"(?i)(?<![a-z])({_MONTH_NAME}|[qtwhm]|st|nd|rd|th|[ap]m|at)(?![a-z])|[\d\W_]")
_MONTH_DIRECTORY = re.compile(rf"(?i)[\d\W_]*{_MONTH_NAME}[\d\W_]*")


def infer_classes_from_paths(paths: Sequence[str], context: LoadContext) -> tuple[list[str] | None, str]:
    """Infer a class for each file, and record the alternative sources as choices of `label_column`.

    Parameters
    ----------
    paths : sequence of str
        Relative POSIX paths.
    context : LoadContext
        An explicit `label_column` option overrides the inference.

    Returns
    -------
    classes : list of str or None
        An empty string for an unlabeled file; None if there are no classes.
    source : str
        The selected value of `label_column`; empty if there are no classes.
    """
    directories = _strip_uninformative_directories([path.split("/")[:-1] for path in paths])
    filenames = [path.rpartition("/")[2] for path in paths]
    prefixes = _infer_prefixes(filenames)
    suffixes = _extract_suffixes(filenames)
    # In order of preference.
    probable_sources = _filter_valid_sources(
        {
            DIRECTORY_SOURCE: _join_paths(_strip_uninformative_directories(_strip_date_directories(directories))),
            SUFFIX_SOURCE: suffixes if _has_label_keyword(suffixes) and not _has_label_keyword(prefixes) else [],
            PREFIX_SOURCE: [] if _find_date_names(set(prefixes)) else prefixes,
        }
    )

    # The improbable sources, such as years, can still be selected explicitly.
    sources = {DIRECTORY_SOURCE: _join_paths(directories)}
    depth = max(map(len, directories))
    if depth > 1:
        for level in range(depth):
            sources[f"folder level {level + 1}"] = [parts[level] if level < len(parts) else "" for parts in directories]
    sources[PREFIX_SOURCE] = prefixes
    sources[SUFFIX_SOURCE] = suffixes if len(set(suffixes)) <= len(paths) / 2 else []
    sources = _filter_valid_sources(sources | probable_sources)

    choices = [*sources, NO_LABELS]
    source = context.get_explicit_choice("label_column", choices) or next(iter(probable_sources), NO_LABELS)
    context.record_option("label_column", source, choices)
    if source not in sources:
        return None, ""
    classes = sources[source]
    if source == DIRECTORY_SOURCE and "" in classes:
        context.add_note(f"Images outside the class directories have no class ({classes.count(''):,}).")
    return classes, source


def describe_path_label_source(source: str) -> str:
    """Return the value of `Dataset.guessed_from` for a source that `infer_classes_from_paths` returned."""
    if not source:
        return ""
    # These phrases are written to exported settings files.
    return "the files' names" if source in (PREFIX_SOURCE, SUFFIX_SOURCE) else "the folders' names"


def _filter_valid_sources(sources: dict[str, list[str]]) -> dict[str, list[str]]:
    """Return the sources that have at least two classes, and fewer classes than files."""
    return {source: classes for source, classes in sources.items() if 1 < len(set(classes) - {""}) < len(classes)}


def _join_paths(directories: Sequence[Sequence[str]]) -> list[str]:
    return ["/".join(parts) for parts in directories]


def _strip_uninformative_directories(directories: Sequence[Sequence[str]]) -> list[list[str]]:
    """Remove train, test and validation components, and the leading and trailing components that all paths share."""
    stripped_paths = [[part for part in parts if not _SPLIT_DIRECTORY.fullmatch(part)] for parts in directories]
    nonempty_paths = [parts for parts in stripped_paths if parts]
    for index in (0, -1):
        while nonempty_paths and all(
            len(parts) > 1 and parts[index] == nonempty_paths[0][index] for parts in nonempty_paths
        ):
            for parts in nonempty_paths:
                del parts[index]
    return stripped_paths


def _strip_date_directories(directories: Sequence[Sequence[str]]) -> list[list[str]]:
    """Remove the components that are dates, months or days below a date, or camera directories such as 100CANON."""
    date_names = _find_date_names({part for parts in directories for part in parts})
    stripped_by_path: dict[tuple[str, ...], list[str]] = {}
    for parts in set(map(tuple, directories)):
        stripped_by_path[parts] = []
        is_date = False
        for part in parts:
            continues_date = is_date and len(part) <= _MAX_DATE_DIRECTORY_LENGTH and not _DATE_TOKEN.sub("", part)
            is_date = part in date_names or continues_date
            if not is_date and not _CAMERA_DIRECTORY.fullmatch(part):
                stripped_by_path[parts].append(part)
    return [stripped_by_path[tuple(parts)] for parts in directories]


def _find_date_names(names: Collection[str]) -> set[str]:
    """Return the `names` that are dates or differ from another name only in a date, like "trip 2019", "trip 2020"."""
    date_names = {name for name in names if _MONTH_DIRECTORY.fullmatch(name)}
    # Month names count only as a majority, because a single May or June is probably a person.
    if len(date_names) <= sum(not name.isdecimal() for name in names) / 2:
        date_names = set()

    names_by_text = defaultdict(set)
    for name in names:
        names_by_text[_DATE_TOKEN.sub("", name).casefold()].add(name)
    for text, group in names_by_text.items():
        dated_names = {name for name in group if _TIMESTAMP_OR_YEAR.search(name)}
        # Numbers are identifiers if they follow a keyword such as "person", or extend beyond the range of years.
        are_identifiers = score_label_name(text) or any(re.search(r"\d{4}", name) for name in group - dated_names)
        if not are_identifiers and (len(dated_names) > 1 or not text or text.startswith("photosfrom")):
            date_names |= dated_names
    return date_names


def _extract_suffixes(filenames: Sequence[str]) -> list[str]:
    """Return the last token of each stem: ``class2`` for ``img_013_class2.png``."""
    return [re.split(r"[._ -]", _IMAGE_EXTENSION.sub("", filename))[-1] for filename in filenames]


def _has_label_keyword(tokens: Sequence[str]) -> bool:
    """Return whether all tokens are the same keyword, such as "class" or "person", followed by a number."""
    keywords = {token.rstrip("0123456789") for token in tokens}
    return len(keywords) == 1 and all(len(keyword) > 1 and score_label_name(keyword) for keyword in keywords)


def _infer_prefixes(filenames: Sequence[str]) -> list[str]:
    """Return the class prefix of each file name, or an empty list if no prefix groups the files.

    The list is also empty if more than half of `filenames` match `_CAMERA_FILENAME`.
    """
    if sum(bool(_CAMERA_FILENAME.match(filename)) for filename in filenames) > len(filenames) / 2:
        return []
    stems = []
    for index, filename in enumerate(filenames):
        stem = _IMAGE_EXTENSION.sub("", filename)
        # A timestamp acts as a sequence number.
        timestamp = _TIMESTAMP.search(stem)
        stems.append(f"{stem[: timestamp.start()]}{index}" if timestamp else stem)
    return _find_prefixes_before_number(stems) or _find_shortest_prefixes(stems)


def _find_prefixes_before_number(stems: Sequence[str]) -> list[str]:
    """Return the text before the last number of each stem, or an empty list if those prefixes do not group `stems`.

    If the number repeats within a prefix, as in M-001-happy and M-001-sad, the prefix includes the number.
    """
    matches = [_NUMBERED_STEM.fullmatch(stem) for stem in stems]
    match_by_stem = {match[0]: match for match in matches if match}
    if len(match_by_stem) < 0.9 * len(set(stems)):
        return []
    distinct_pairs = {(match["prefix"], match["number"]) for match in match_by_stem.values()}
    is_sequence_number = len(distinct_pairs) > len(match_by_stem) / 2
    last_group = "prefix" if is_sequence_number else "number"
    prefixes = _strip_common_last_word([match[0][: match.end(last_group)] if match else "" for match in matches])

    group_sizes = Counter(filter(None, prefixes))
    grouped_count = sum(size for size in group_sizes.values() if size > 1)
    # Prefixes without digits are probably names, and a person may have a single image.
    has_digits = any(re.search(r"\d", prefix) for prefix in group_sizes)
    grouped_threshold = 0.9 * len(stems) if has_digits else 0
    return prefixes if len(group_sizes) > 1 and grouped_count > grouped_threshold else []


def _strip_common_last_word(prefixes: list[str]) -> list[str]:
    """Remove a last word that all prefixes share, such as "_img" in the prefix of s1_img3."""
    # Everything up to the last separator becomes one space, so the length includes the separator.
    last_words = {re.sub(r".*[._ -](?=[^\W\d_]+$)", " ", prefix) for prefix in prefixes if prefix}
    if len(last_words) != 1:
        return prefixes
    last_word = last_words.pop()
    return [prefix[: -len(last_word)] for prefix in prefixes] if last_word.startswith(" ") else prefixes


def _find_shortest_prefixes(stems: Sequence[str]) -> list[str]:
    """Return one prefix per stem: the fewest leading tokens, or else the text up to a letter-digit boundary.

    More than half of `stems` must be shortened, and more than half of at least 2 distinct prefixes must occur
    repeatedly. Return an empty list if no pattern meets these conditions.
    """
    token_patterns = [rf"[^._ -]*(?:[._ -]+[^._ -]+){{{extra_count}}}" for extra_count in range(_MAX_PREFIX_TOKENS)]
    for pattern in (*token_patterns, r"\D+(?=\d+$)", r"\D*\d+(?=[^\W\d_])"):
        prefixes = [match[0] if (match := re.match(pattern, stem)) else stem for stem in stems]
        group_sizes = Counter(prefixes)
        shortened_count = sum(prefix != stem for prefix, stem in zip(prefixes, stems, strict=True))
        shared_count = sum(size > 1 for size in group_sizes.values())
        if shortened_count > len(stems) / 2 and len(group_sizes) > 1 and shared_count > len(group_sizes) / 2:
            return prefixes
    return []
