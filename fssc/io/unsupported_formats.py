"""Recognition of known but unsupported formats, with error messages that say how to convert them."""

import re
from collections.abc import Collection

from fssc.errors import FsscError
from fssc.io.options import format_option_name
from fssc.io.sources.entries import FileEntry

_TABLE_HINT = "Save the samples as CSV."
_CUBE_HINT = "Save the array with numpy.save, or as a multiband TIFF."

# Each description completes the sentence "<file name> is ...".
_PICKLE_DESCRIPTION = "a pickle, which is not safe to open. Save the arrays with numpy.savez."
_WORD2VEC_DESCRIPTION = (
    "in word2vec's binary format. Save it as text, with gensim's save_word2vec_format(name, binary=False)."
)
_DEFAULT_DESCRIPTION = (
    "not in a format that can be read. Pass images, a video, a table or an array file, directly or in a zip archive."
)
_RAW_VALUES_DESCRIPTION = (
    "not in a format that can be read. If it holds raw numbers, which have no shape or type, convert it with "
    'numpy.save("features.npy", numpy.fromfile(file, "float32").reshape(n_samples, -1)), with your type and sample '
    "count. The values of an ENVI cube need only their .hdr file."
)
# Signatures are matched at the start of the file, after any byte-order mark and whitespace.
_FAILED_DOWNLOAD_DESCRIPTIONS = {
    rb"version https://(git-lfs|hawser)": (
        "a Git LFS pointer, not the data. "
        "Run git lfs pull in the repository, or download the file itself from its web page."
    ),
    rb"(?is)(<\?xml[^>]*>\s*|<!--.*?-->\s*)*<(!doctype html|html|head|body)": (
        "a saved web page, not the data. Open its URL again, and use the page's Download or Raw button."
    ),
}
_DESCRIPTIONS_BY_SIGNATURE = {
    **_FAILED_DOWNLOAD_DESCRIPTIONS,
    rb"(?s)(<\?xml[^>]*>\s*)?<(TrackMate|Tracks)\b": (
        "a TrackMate XML file. In TrackMate, open the Tracks table and export its Spots as CSV."
    ),
    rb"<\?xml": f"an XML file, which is not supported. {_TABLE_HINT}",
    rb"%%MatrixMarket": "a Matrix Market file. Convert it with scipy.sparse.save_npz(name, scipy.io.mmread(file)).",
    rb"# Created by Octave": "in Octave's text format. Save it again with the -v7 flag.",
    rb"CDF[\x01\x02\x05]": f"a classic NetCDF file, which is not supported. {_CUBE_HINT}",
    rb"SIMPLE  = ": f"a FITS file, which is not supported. {_CUBE_HINT}",
    rb"(?s).{128}DICM": "a DICOM file, which is not supported. Export the images as PNG or TIFF.",
    rb"RD[AX][23]\n|X\n\0\0\0[\x02\x03]": "an R data file. In R, save the samples with write.csv.",
    rb"ARROW1\0|FEA1": "a Feather file, which is not supported. Save it as Parquet or CSV.",
    rb"SQLite format 3": f"an SQLite database. {_TABLE_HINT}",
    rb"%PDF-": "a PDF document. Extract the table or the images that it contains.",
    rb"\x80[\x02-\x05]": _PICKLE_DESCRIPTION,
}
_DESCRIPTIONS_BY_SUFFIX = {
    ".mat": "not a MATLAB data file. If it is text, change its suffix to .txt; else save it again with the -v7 flag.",
    **dict.fromkeys(
        (".xls", ".ods", ".numbers", ".xlsb"), "in an unsupported workbook format. Save it as .xlsx or CSV."
    ),
    **dict.fromkeys((".pkl", ".pickle", ".pt", ".pth", ".ckpt", ".joblib"), _PICKLE_DESCRIPTION),
    **dict.fromkeys((".bin", ".raw", ".dat", ".f32", ".f64", ".float", ".float32"), _RAW_VALUES_DESCRIPTION),
    ".bytes": "in the Embedding Projector's binary format, which stores no shape. Save the vectors as TSV.",
    **dict.fromkeys((".rar", ".7z"), "in an unsupported archive format. Unpack it and load the directory."),
    **dict.fromkeys(
        (".img", ".bsq", ".bil", ".bip"), "only the values of a cube. Pass it together with its ENVI header (.hdr)."
    ),
    ".json": f"not valid JSON. {_TABLE_HINT}",
    **dict.fromkeys((".xml", ".html"), f"not in a format that can be read. {_TABLE_HINT}"),
}
# Patterns are matched against the variable names of an HDF5 file.
_DESCRIPTIONS_BY_VARIABLE = {
    r"(matrix|GRCh38|hg19|mm10)\.barcodes": (
        "a 10x Genomics count matrix, which is not supported. Export a table of cells from it, for example with "
        'scanpy.read_10x_h5(file).to_df().to_parquet("cells.parquet").'
    ),
    r"X\.indptr": (
        "an AnnData file with a sparse matrix, which is not supported. Export a table with "
        'anndata.read_h5ad(file).to_df().to_parquet("cells.parquet"), '
        f"or select a dense array with {format_option_name('variable')}."
    ),
    r"(df_with_missing|tracks)\.(table\.values_block_0|block0_values)": (
        "DeepLabCut's .h5 output, which is not supported. Pass its CSV export instead: run analyze_videos with "
        "save_as_csv=True, or analyze_videos_converth5_to_csv."
    ),
}


def _describe_format_by_signature(entry: FileEntry) -> str | None:
    header = entry.header_bytes.removeprefix(b"\xef\xbb\xbf").lstrip()
    for signature, description in _DESCRIPTIONS_BY_SIGNATURE.items():
        if re.match(signature, header):
            return description
    return None


def is_known_unsupported(entry: FileEntry) -> bool:
    return entry.suffix in _DESCRIPTIONS_BY_SUFFIX or _describe_format_by_signature(entry) is not None


def is_download_placeholder(entry: FileEntry) -> bool:
    """Return whether `entry` is a Git LFS pointer or a web page that was downloaded instead of the data."""
    is_placeholder = _describe_format_by_signature(entry) in _FAILED_DOWNLOAD_DESCRIPTIONS.values()
    return is_placeholder and entry.suffix not in (".html", ".htm")


def make_unsupported_format_error(entry: FileEntry) -> FsscError:
    """Return the error for an `entry` that no reader accepts. The message names the format if it is recognized."""
    if not entry.size:
        return FsscError(f"{entry.name} is empty. Save or download it again.")
    description = _describe_format_by_signature(entry)
    if not description and re.match(rb"\d+ \d+\n\S+ ", entry.header_bytes):
        description = _WORD2VEC_DESCRIPTION
    description = description or _DESCRIPTIONS_BY_SUFFIX.get(entry.suffix, _DEFAULT_DESCRIPTION)
    return FsscError(f"{entry.name} is {description}")


def reject_unsupported_hdf5_layout(variable_names: Collection[str], file_name: str) -> None:
    """Raise FsscError if the variable names identify a 10x Genomics, sparse AnnData or DeepLabCut file."""
    for pattern, description in _DESCRIPTIONS_BY_VARIABLE.items():
        if any(re.fullmatch(pattern, name) for name in variable_names):
            raise FsscError(f"{file_name} is {description}")
