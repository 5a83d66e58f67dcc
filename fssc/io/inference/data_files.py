"""Dispatch of one data file to the reader and the inference steps for its format."""

from fssc.errors import FsscError
from fssc.io import formats, limits, unsupported_formats
from fssc.io.inference.arrays.flattening import densify_unless_affinity, flatten_variables
from fssc.io.inference.arrays.label_variables import select_libsvm_labels
from fssc.io.inference.arrays.sample_axes import SourceArray, build_dataset_from_rows
from fssc.io.inference.arrays.variable_roles import build_dataset_from_variables
from fssc.io.inference.draft import DatasetDraft
from fssc.io.inference.scenes.array_cubes import read_scene_from_variables
from fssc.io.inference.scenes.cubes import build_dataset_from_raster
from fssc.io.inference.scenes.label_maps import NO_EXTERNAL_MAPS, ExternalLabelMaps
from fssc.io.inference.tables.edge_arrays import read_edge_array
from fssc.io.inference.tables.record_columns import try_convert_to_raw_table
from fssc.io.inference.tables.table_datasets import build_dataset_from_raw_tables, build_dataset_from_table
from fssc.io.inference.tracks.track_tables import build_dataset_from_tracks
from fssc.io.inference.video.datasets import read_video
from fssc.io.options import LoadContext
from fssc.io.readers.arrays import idx
from fssc.io.readers.tables import brox, libsvm
from fssc.io.sources.entries import FileEntry, wrap_decoder_errors


def read_data_file(
    entry: FileEntry, context: LoadContext, external_maps: ExternalLabelMaps = NO_EXTERNAL_MAPS
) -> DatasetDraft:
    """Detect the format of a file, parse it, and infer its samples and labels.

    Parameters
    ----------
    entry : FileEntry
        Any supported file other than an archive or an ordinary image.
    context : LoadContext
    external_maps : ExternalLabelMaps, optional
        Label maps from other files, used if the file holds a spectral cube.

    Returns
    -------
    DatasetDraft
    """
    file_format = formats.detect_format(entry)
    with wrap_decoder_errors(entry.name):
        if isinstance(file_format, formats.TableFormat) and entry.size:
            return build_dataset_from_raw_tables(file_format.read(entry, context), entry.name, context)
        if isinstance(file_format, formats.ColumnFormat):
            return build_dataset_from_table(file_format.read(entry, context), entry.name, context)
        if isinstance(file_format, formats.ArrayFormat):
            return _read_array_file(entry, file_format, context, external_maps)
        if isinstance(file_format, formats.RasterFormat):
            return build_dataset_from_raster(file_format.read(entry), entry.name, context, external_maps)
        if file_format is formats.VIDEO_FORMAT:
            return DatasetDraft(read_video(entry, context))
        if file_format is formats.LIBSVM_FORMAT:
            return _read_libsvm_file(entry, context)
        if file_format is formats.BROX_FORMAT:
            points, labels = brox.read_brox(entry, context)
            return build_dataset_from_tracks(points, (), {"label": labels}, context)
    raise unsupported_formats.make_unsupported_format_error(entry)


def _read_array_file(
    entry: FileEntry, file_format: formats.ArrayFormat, context: LoadContext, external_maps: ExternalLabelMaps
) -> DatasetDraft:
    if idx.is_idx_labels(entry):
        raise FsscError(f"{entry.name} holds only the labels. Pass the idx file of images with it.")
    variables = flatten_variables(file_format.read(entry), context)
    if context.options.variable is None:
        unsupported_formats.reject_unsupported_hdf5_layout(variables.arrays, entry.name)
    if scene := read_scene_from_variables(variables.arrays, entry.name, context, variables.is_matlab, external_maps):
        return scene
    if raw_table := try_convert_to_raw_table(variables.arrays, entry.name, context):
        return build_dataset_from_raw_tables([raw_table], entry.name, context, allow_affinity=False)
    return read_edge_array(variables.arrays, context) or build_dataset_from_variables(variables, entry.name, context)


def _read_libsvm_file(entry: FileEntry, context: LoadContext) -> DatasetDraft:
    matrix, targets = libsvm.read_libsvm(entry, context)
    samples = densify_unless_affinity(matrix, context, limits.SizeBudget(entry.name))
    labels, source = select_libsvm_labels(targets, context)
    return build_dataset_from_rows(SourceArray(samples, labels, source=source, allow_tracks=False), context)
