"""Reading of the selected data together with the files that provide its labels, sample names and images."""

from dataclasses import replace

from fssc.errors import AmbiguousInput, FsscError
from fssc.io.inference.data_files import read_data_file
from fssc.io.inference.directories.contents import InputFiles
from fssc.io.inference.directories.file_selection import IMAGES_CHOICE
from fssc.io.inference.directories.paired_images import attach_paired_images, is_image_path_label_source
from fssc.io.inference.directories.roles import contains_image_names, is_label_file, is_metadata_file
from fssc.io.inference.directories.vector_files import read_vector_files
from fssc.io.inference.draft import DatasetDraft
from fssc.io.inference.images.image_files import read_image_files
from fssc.io.inference.label_files import LabelFile, attach_labels, read_label_file, read_name_columns
from fssc.io.inference.scenes.image_cubes import read_scene_from_images, suggest_scene_option
from fssc.io.inference.scenes.label_maps import ExternalLabelMaps
from fssc.io.inference.video.datasets import track_image_sequence
from fssc.io.name_patterns import score_label_name, tokenize_name
from fssc.io.options import NO_LABELS, LoadContext, make_ambiguity_error
from fssc.io.sources.entries import FileEntry

# A file such as feature_names.txt does not list sample names.
_NON_SAMPLE_TOKENS = {"feature", "column", "class"}
_MIN_DISTINCT_NAME_FRACTION = 0.9


def read_labeled_dataset(
    files: InputFiles, label_entry: FileEntry | None, external_maps: ExternalLabelMaps, context: LoadContext
) -> DatasetDraft:
    """Read the data file or the images, and attach the labels from a separate file if there is one.

    Parameters
    ----------
    files : InputFiles
    label_entry : FileEntry or None
        The explicit `labels` argument, which takes precedence over the label file in `files`.
    external_maps : ExternalLabelMaps
    context : LoadContext

    Returns
    -------
    DatasetDraft
    """
    if not context.ignores_labels:
        if label_entry:
            return _read_samples_with_label_file(files, read_label_file(label_entry, context.options), context)
        if sibling := files.label_file or files.metadata_file:
            return _read_samples_with_sibling_labels(files, sibling, external_maps, context)
    return _read_samples(files, external_maps, context)


def _read_samples_with_sibling_labels(
    files: InputFiles, sibling: FileEntry, external_maps: ExternalLabelMaps, context: LoadContext
) -> DatasetDraft:
    """Read the samples, and attach the labels in `sibling` unless the data declares labels.

    On `FsscError`, read the samples without those labels. A note reports the error, unless `sibling` is a metadata
    file that supplied the sample names and the error is not `AmbiguousInput`.
    """
    trial = context.copy_for_trial()
    try:
        label_file = read_label_file(sibling, context.options)
        if not files.label_file and not label_file.candidates[0].is_class_column:
            raise FsscError("it has no column of classes.")
        draft = _read_samples_with_label_file(files, label_file, trial, only_if_missing=True)
    except FsscError as error:
        draft = _read_samples(files, external_maps, context)
        if isinstance(error, AmbiguousInput) and draft.dataset.labels is None and error.option == "label_column":
            context.record_option("label_column", NO_LABELS, error.choices)
        if not files.has_metadata_names:
            context.add_note(f"Skipped {sibling.name}: {error}")
        elif files.label_file or isinstance(error, AmbiguousInput):
            context.add_note(f"Skipped the classes of {sibling.name}: {error}")
        return draft
    context.commit_trial(trial)
    column_name = label_file.candidates[0].column_name
    is_column_used = context.resolved_options.get("label_column") == column_name
    if is_column_used and not is_label_file(sibling) and score_label_name(column_name) < 2:
        return draft.with_fields(guessed_from=f"column {column_name!r} of {sibling.path.name}")
    return draft


def _read_samples_with_label_file(
    files: InputFiles, label_file: LabelFile, context: LoadContext, only_if_missing: bool = False
) -> DatasetDraft:
    """Read the samples, and attach the labels of `label_file`.

    If `only_if_missing`, labels that the data declares take precedence, unless the `label_column` option names the
    label column of `label_file`.
    """
    labels = label_file.candidates[0]
    label_column = context.options.label_column
    is_column_in_file = (label_column or "").casefold() == labels.column_name.casefold()
    data_context = context.with_hints(n_external_labels=len(labels.values))
    if is_column_in_file:
        data_context = data_context.with_options(label_column=None)
    # For a cube, the labels may be a flattened label map.
    external_maps = ExternalLabelMaps(load_sibling_maps=lambda: {label_file.name: labels.values})
    draft = _read_samples(files, external_maps, data_context)
    dataset = draft.dataset
    if dataset.scene_shape and context.resolved_options.get("label_column") == label_file.name:
        return draft
    if only_if_missing and dataset.labels is not None and not dataset.guessed_from and not is_column_in_file:
        context.add_note(f"Skipped {label_file.name}, since the data has classes of its own.")
        return draft
    if is_column_in_file or label_column is None:
        context.record_option("label_column", labels.column_name, [*labels.column_names, NO_LABELS])
    return draft.with_dataset(attach_labels(dataset, label_file, context))


def _read_samples(files: InputFiles, external_maps: ExternalLabelMaps, context: LoadContext) -> DatasetDraft:
    if files.vector_files:
        return read_vector_files(files.vector_files, context)
    if files.data_file is None:
        return _read_images(files, external_maps, context)
    data_context = context.with_hints(n_images=len(files.image_files))
    if files.image_files and is_image_path_label_source(context.options.label_column):
        data_context = data_context.with_options(label_column=NO_LABELS)
    draft = read_data_file(files.data_file, data_context, external_maps)
    if draft.dataset.scene_shape:
        return draft
    if files.metadata_file and not draft.dataset.sample_names:
        draft = _attach_sample_names(draft, files.metadata_file, files, context)
    if files.image_files and draft.dataset.traits.accepts_images:
        draft = _attach_images(draft, files, context)
    return draft


def _read_images(files: InputFiles, external_maps: ExternalLabelMaps, context: LoadContext) -> DatasetDraft:
    """Read image files as frames to track, as the bands of a cube, or as samples."""
    if context.options.kind == "trajectories":
        return DatasetDraft(track_image_sequence(files.image_files, context))
    if scene := read_scene_from_images(files.image_files, context, external_maps):
        return scene
    dataset = read_image_files(files.image_files + files.unreadable_images, context)
    files.mark_files_used(files.unreadable_images)
    suggest_scene_option(dataset, files.image_files, context)
    return DatasetDraft(dataset)


def _attach_sample_names(
    draft: DatasetDraft, metadata_file: FileEntry, files: InputFiles, context: LoadContext
) -> DatasetDraft:
    if not _NON_SAMPLE_TOKENS.isdisjoint(tokenize_name(metadata_file.stem)):
        return draft
    n_samples = draft.dataset.n_samples
    columns = read_name_columns(metadata_file, n_samples, context.options)
    if (
        not columns
        and files.requires_image_pairing
        and is_metadata_file(metadata_file)
        and contains_image_names(metadata_file, files.image_files)
    ):
        raise FsscError(
            f"{metadata_file.name} names images, but not one for each of the {n_samples:,} vectors. "
            "List one file name per vector."
        )
    files.has_metadata_names = bool(columns)
    draft = replace(draft, get_text_columns=lambda: columns)
    if columns and len(set(columns[0])) > _MIN_DISTINCT_NAME_FRACTION * n_samples:
        return draft.with_fields(sample_names=tuple(columns[0]))
    return draft


def _attach_images(draft: DatasetDraft, files: InputFiles, context: LoadContext) -> DatasetDraft:
    """Return `draft` with `files.image_files` paired with the samples, or unchanged if they cannot be paired.

    If `files.requires_image_pairing`, a mismatch raises `FsscError`. Otherwise a mismatch adds a note, and fewer than
    n_samples / 2 images are ignored.
    """
    if not files.requires_image_pairing and len(files.image_files) < draft.dataset.n_samples / 2:
        return draft
    try:
        dataset = attach_paired_images(draft, files.image_files, context)
    except FsscError as error:
        if not files.requires_image_pairing:
            context.add_note(f"The images are not shown. {error}")
            return draft
        choices = context.choices.get("sequence", ())
        if IMAGES_CHOICE in choices:
            raise make_ambiguity_error(f"{error} Or open just one of the two.", "sequence", choices) from None
        raise
    files.mark_files_used(files.image_files)
    return draft.with_dataset(dataset)
