"""Escaping of text from files and URLs for the Markdown that Streamlit renders in labels, captions and errors."""

import re

_WORD_JOINER = "\u2060"


def escape_markdown(text: str) -> str:
    """Escape `text` so that it is not rendered as emphasis, an image, a link, a formula or an emoji.

    >>> print(escape_markdown("![a](b)"))
    \\!\\[a\\]\\(b\\)
    """
    return _escape_characters(re.sub(r"\s+", " ", text).strip())


def _escape_characters(text: str) -> str:
    # Streamlit detects bare URLs, :shortcodes: and arrows after unescaping, so a zero-width character splits them.
    text = re.sub(r"(?i)([:@](?=\S)|w(?=ww\.)|[-<>~](?=[->=]))", rf"\1{_WORD_JOINER}", text)
    return re.sub(r"([!#$&()*+<=>\[\\\]^_`{|}~:]|^-|(?<=^\d)\.)", r"\\\1", text)


def escape_message(text: str) -> str:
    """Escape an error message, but show each `pip install` command in it as code, which can be copied unchanged.

    >>> print(escape_message("Cannot read a_b. Run `pip install --upgrade pi_heif`."))
    Cannot read a\\_b. Run `pip install --upgrade pi_heif`.
    """
    parts = re.split(r"(`pip install [^`]+`)", re.sub(r"\s+", " ", text).strip())
    return "".join(part if index % 2 else _escape_characters(part) for index, part in enumerate(parts))


def format_option_label(option: str) -> str:
    return option.replace("_", " ").capitalize()


def format_loader_message(text: str) -> str:
    """Escape a loader message, and replace each `option (--flag)` in it with the label of the option's widget.

    >>> format_loader_message("Set samples_in (--samples-in).")
    'Set “Samples in”.'
    """
    return escape_message(re.sub(r"\b(\w+) \(--[\w-]+\)", lambda match: f"“{format_option_label(match[1])}”", text))
