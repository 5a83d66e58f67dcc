"""Pairing of feature vectors with the images that they were computed from."""

import re
from collections.abc import Sequence
from dataclasses import replace

from fssc.datasets import Dataset, make_natural_sort_key
from fssc.errors import FsscError
from fssc.io.inference.draft import DatasetDraft
from fssc.io.inference.images.image_files import read_image_files
from fssc.io.name_patterns import is_image_filename, match_normalized_names
from fssc.io.options import SKIPPED_NOTE_PREFIX, LoadContext, LoadOptions, format_name_list, format_option_name
from fssc.io.sources.entries import FileEntry


def is_image_path_label_source(label_column: str | None) -> bool:
    """Return whether `label_column` requests classes from the directory or file names of the images."""
    return bool(re.fullmatch(r"(?i)folders|folder level \d+|name (pre|suf)fixes", label_column or ""))


def attach_paired_images(draft: DatasetDraft, entries: Sequence[FileEntry], context: LoadContext) -> Dataset:
    """Attach one image to each vector, matched by a column of file names or else in natural sort order.

    The classes in the image paths are used if `label_column` requests them, or if there are no other labels.
    """
    vectors = draft.dataset
    entries = sorted(entries, key=lambda entry: make_natural_sort_key(entry.name))
    columns = [column for column in (vectors.sample_names, *draft.get_text_columns()) if column]
    matched_entries = _match_images_by_name(columns, entries, context) or _match_images_by_order(
        vectors, entries, context
    )

    label_column = context.options.label_column
    requests_path_labels = is_image_path_label_source(label_column)
    image_context = LoadContext(LoadOptions(label_column=label_column if requests_path_labels else None))
    images = _read_matched_images(matched_entries, image_context)
    dataset = vectors.with_pictures(images)

    path_choices = image_context.choices["label_column"][:-1]  # The last choice is "none".
    context.choices["label_column"] = tuple(dict.fromkeys((*path_choices, *context.choices.get("label_column", ()))))
    needs_labels = label_column is None and vectors.labels is None and context.hints.n_external_labels is None
    if images.labels is None or not (needs_labels or requests_path_labels):
        return dataset
    context.resolved_options["label_column"] = image_context.resolved_options["label_column"]
    return replace(
        dataset,
        labels=images.labels,
        class_names=images.class_names,
        source=images.source,
        guessed_from=images.guessed_from,
    )


def _match_images_by_name(
    columns: Sequence[Sequence[str]], entries: Sequence[FileEntry], context: LoadContext
) -> list[FileEntry] | None:
    """Return the image entry of each vector, or None if none of `columns` names the images.

    Several vectors may share an image. Raise `FsscError` if a column of image names has a name without a unique match.
    """
    for column in sorted(columns, key=lambda column: not _is_file_name_column(column)):
        _, image_keys, vector_keys = match_normalized_names([entry.name for entry in entries], [column])
        entries_by_key = dict(zip(image_keys, entries, strict=False))
        unmatched_names = [
            name for name, key in zip(column, vector_keys or column, strict=True) if key not in entries_by_key
        ]
        if not unmatched_names:
            matched_entries = [entries_by_key[key] for key in vector_keys]
            unused_entries = set(entries).difference(matched_entries)
            context.report_skipped_items(
                "images that no vector names", [entry.name for entry in entries if entry in unused_entries]
            )
            return matched_entries
        is_numeric = all(name.isdecimal() for name in column)
        if _is_file_name_column(column) or (len(unmatched_names) < len(column) / 2 and not is_numeric):
            raise FsscError(
                f"{len(unmatched_names):,} of the {len(column):,} vectors name an image that is missing or ambiguous: "
                f"{format_name_list(unmatched_names)}. The images have names such as {entries[0].name}. "
                "Add the missing images, or correct the names."
            )
    return None


def _is_file_name_column(column: Sequence[str]) -> bool:
    first_cells = column[:100]
    return sum(map(is_image_filename, first_cells)) > len(first_cells) / 2


def _match_images_by_order(vectors: Dataset, entries: list[FileEntry], context: LoadContext) -> list[FileEntry]:
    if len(entries) != vectors.n_samples:
        if len(entries) == vectors.n_features:
            hint = f"If each vector is a column, set {format_option_name('samples_in')} to columns."
        else:
            hint = "Pass one image for each vector, or list the image names in a column or in a names.txt."
        raise FsscError(f"There are {len(entries):,} images for {vectors.n_samples:,} vectors. {hint}")
    context.add_note(
        "Matched the vectors with the images in the order of the file names, with 2 before 10: "
        f"{format_name_list([entry.name for entry in entries], 3)}."
    )
    return entries


def _read_matched_images(entries: Sequence[FileEntry], context: LoadContext) -> Dataset:
    """Return one sample per element of `entries`, decoding each distinct file once."""
    distinct_entries = sorted(set(entries), key=lambda entry: make_natural_sort_key(entry.name))
    images = read_image_files(distinct_entries, context)
    if images.n_samples != len(distinct_entries):
        details = " ".join(note for note in context.notes if note.startswith(SKIPPED_NOTE_PREFIX))
        raise FsscError(f"Each vector needs an image that can be decoded. {details} Replace them.")
    indices_by_entry = {entry: index for index, entry in enumerate(distinct_entries)}
    return images.take([indices_by_entry[entry] for entry in entries])
