"""Detection of dates and times of day in text, and their conversion to days.

A pattern decides what is a date, because pandas also accepts a month name or a version number. pandas parses the dates.
"""

import re
from collections.abc import Sequence

import numpy as np

_MONTH = r"(?:jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]{0,6}\.?"
_DATE = rf"""(?:1[6-9]|2[01])\d\d (?: [-/.:]\d\d?[-/.:]\d\d? | [-/](?:0\d|1[0-2]) | [-\s]?[qw]\d\d? | \d{{4}}(?=t) )
    | \d\d?[-/]\d\d?[-/](?:\d\d){{1,2}} | \d\d?\.\s?\d\d?\.\s?\d{{4}} | \d\d\.\d\d\.\d\d
    | (?:\d\d?/|q[1-4][-\s])(?:19|20)\d\d
    | (?:\d\d?(?:st|nd|rd|th|\.)?[-\s]?)? {_MONTH} [-\s]? (?:\d\d?(?:st|nd|rd|th)?,?\s)? (?:\d\d){{1,2}}"""
_TIME = r"""(?P<hour>\d\d?) (?::|(?<=t\d\d)) (?P<minute>\d\d) (?::?(?P<second>\d\d(?:[.,]\d+)?))?
    (?:\s?(?P<meridiem>[ap])m)? (?:\s?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?))?"""
_DATETIME = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{{0,6}},?\s)? (?P<date>{_DATE})? (?:(?:^|,?[t\s]){_TIME})?",
    re.IGNORECASE | re.VERBOSE,
)
# The orders of the fields of a date, as strptime directives.
_FIELD_ORDERS = ("Ymd", "dmY", "mdY", "dmy", "mdy", "dbY", "bdY", "dby", "Ym", "mY", "bY", "by")
_MAX_TEXT_LENGTH = 60
_MAX_SAMPLED_CELLS = 200
_MIN_DATETIME_FRACTION = 0.8


def is_datetime_column(texts: Sequence[str]) -> bool:
    """Return whether over 80% of a sample of the non-empty `texts` are dates or times of day.

    >>> is_datetime_column(["2021-03-01 07:00:10", "1/2/21", "3 May 2020", "7:15 pm"])
    True
    >>> is_datetime_column(["1.2.3", "May"])
    False
    """
    sample = [text for text in texts[:: len(texts) // _MAX_SAMPLED_CELLS + 1] if text]
    match_count = sum(bool(_DATETIME.fullmatch(text[:_MAX_TEXT_LENGTH])) for text in sample)
    return match_count > _MIN_DATETIME_FRACTION * len(sample)


def parse_dates_to_days(texts: Sequence[str]) -> np.ndarray:
    """Convert dates to days since 1970, and times without a date to days since midnight. Time zones are ignored.

    Parameters
    ----------
    texts : sequence of str

    Returns
    -------
    float ndarray of shape (len(texts),)
        NaN where the text is no date or time.

    Examples
    --------
    >>> parse_dates_to_days(["2/1/1970 6:00 pm", "3/1/1970", ""])
    array([1.75, 2.  ,  nan])
    """
    matches = {text: _DATETIME.fullmatch(text[:_MAX_TEXT_LENGTH]) for text in set(texts) if text}
    matches = {text: match for text, match in matches.items() if match}
    dates = list({match["date"] for match in matches.values()} - {None})
    days_by_date = dict(zip(dates, _parse_dates(dates).tolist(), strict=True))
    days_by_text = {
        text: days_by_date.get(match["date"], 0) + _compute_fraction_of_day(match) for text, match in matches.items()
    }
    return np.array([days_by_text.get(text, np.nan) for text in texts])


def _parse_dates(dates: Sequence[str]) -> np.ndarray:
    """Return `dates` as days since 1970, or NaN, using the one of `_FIELD_ORDERS` that parses the most dates.

    A tie goes to the order that gives the shortest time span.
    """
    import pandas as pd

    fields = np.array([_normalize_date(date) for date in dates], object)
    candidates = []
    for order in _FIELD_ORDERS:
        timestamps = pd.to_datetime(fields, format=" ".join(f"%{code}" for code in order), errors="coerce")
        candidates.append((timestamps.to_numpy() - np.datetime64("1970-01-01")) / np.timedelta64(1, "D"))

    def compute_sort_key(days: np.ndarray) -> tuple[int, float]:
        valid_days = days[~np.isnan(days)]
        return -len(valid_days), np.ptp(valid_days) if len(valid_days) else 0

    return min(candidates, key=compute_sort_key)


def _normalize_date(date: str) -> str:
    """Return the numbers and the three-letter month of `date`, separated by spaces."""
    if date.isdecimal():
        date = f"{date[:4]}-{date[4:6]}-{date[6:]}"
    return " ".join(re.findall(r"\d{1,4}|(?<![a-z])[a-z]{3}", date.lower()))


def _compute_fraction_of_day(match: re.Match[str]) -> float:
    hour, minute, second = (float((match[group] or "0").replace(",", ".")) for group in ("hour", "minute", "second"))
    if match["meridiem"]:
        hour = hour % 12 + (12 if match["meridiem"].lower() == "p" else 0)
    return (hour + minute / 60 + second / 3600) / 24
