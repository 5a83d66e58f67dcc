"""Inference of classes from directories and file names."""

import pytest

from fssc.io import LoadOptions
from fssc.io.inference.images.classes_from_paths import infer_classes_from_paths
from fssc.io.options import LoadContext
from tests.helpers.files import encode_image, load_dataset_from_files, make_face_images


def infer_classes(prefixes, suffixes=("1.png", "2.png", "3.png"), **options):
    """Return the inferred class of each prefix when it is combined with every suffix, or None."""
    classes, _ = infer_classes_from_paths(
        [prefix + suffix for prefix in prefixes for suffix in suffixes], LoadContext(LoadOptions(**options))
    )
    return classes[:: len(suffixes)] if classes else None


@pytest.mark.parametrize(
    "prefixes",
    [
        ("Photos from 2019/", "Photos from 2020/"),
        ("2019/", "2020/", "2021/"),
        ("2019/03/", "2019/04/", "2020/03/"),
        ("2019/March/7/", "2019/April/9/"),
        ("2019-03-04/", "2019-03-05/"),
        ("4.3.2019/", "5.3.2019/"),
        ("March 2020/", "April 2020/"),
        ("01 January/", "02 February/"),
        ("run_20190304_120000/", "run_20190304_130000/"),
        ("DCIM/100CANON/", "DCIM/101CANON/"),
        ("trip_2019_", "trip_2020_"),
        ("cam_2019-03-04_", "cam_2019-03-05_"),
        ("1577836800_", "1577923200_"),
        ("IMG-20190304-WA000", "IMG-20190305-WA000"),
        ("WhatsApp Image 2020-01-01 at 12.30.4", "WhatsApp Image 2020-01-02 at 09.10.1"),
    ],
)
def test_dates_and_times_are_not_classes(prefixes):
    assert infer_classes(prefixes) is None


@pytest.mark.parametrize(
    ("prefixes", "expected"),
    [
        (("2019/cat/", "2020/cat/", "2020/dog/"), ["cat", "cat", "dog"]),
        (("Photos from 2019/", "Rome/", "Oslo/"), ["", "Rome", "Oslo"]),
        (("Rome 2019/", "Oslo 2019/"), ["Rome 2019", "Oslo 2019"]),
        (("1899/", "1900/", "1901/"), ["1899", "1900", "1901"]),
        (("person_2001/", "person_2002/"), ["person_2001", "person_2002"]),
        (("May/", "Ann/", "Bo/"), ["May", "Ann", "Bo"]),
        (("cat_20190304_", "cat_20200101_", "dog_20190304_"), ["cat", "cat", "dog"]),
        (("M-001-0", "M-002-0", "W-001-0"), ["M-001", "M-002", "W-001"]),
        (("Alpha_One_000", "Alpha_Two_000", "Beta_One_000"), ["Alpha_One", "Alpha_Two", "Beta_One"]),
        (("red fox", "red kite", "owl"), ["red fox", "red kite", "owl"]),
        (("s1_img", "s2_img"), ["s1", "s2"]),
        (("obj1__", "obj2__"), ["obj1", "obj2"]),
    ],
)
def test_class_is_the_undated_directory_or_the_prefix_before_the_sequence_number(prefixes, expected):
    assert infer_classes(prefixes) == expected


@pytest.mark.parametrize(
    ("prefixes", "suffixes"),
    [
        (("M-001", "W-001", "W-002"), ("-happy.png", "-sad.png", "-wink.png")),
        (("Ann Lee", "Ann Roy"), (" (1).jpg", " (2).jpg")),
        (("yaleB01", "yaleB02"), ("_P00A+000E+00.pgm", "_P00A+000E-20.pgm", "_P00A+000E-35.pgm", "_P00A+005E+10.pgm")),
    ],
)
def test_prefix_is_the_class_when_suffixes_are_not_plain_numbers(prefixes, suffixes):
    assert infer_classes(prefixes, suffixes) == list(prefixes)


def test_years_are_classes_when_label_column_is_explicit():
    assert infer_classes(("2019/", "2020/"), label_column="folders") == ["2019", "2020"]


def test_inferred_labels_are_flagged_unless_confirmed_or_declared():
    files = {f"s{index % 2}/{index}.png": encode_image(face) for index, face in enumerate(make_face_images()[:6])}
    inferred = load_dataset_from_files(files)
    assert inferred.guessed_from == "the folders' names"
    assert "are a guess" in inferred.notes[-1]
    table = "file,label\n" + "".join(f"{name},{index // 2}\n" for index, name in enumerate(files))
    declared = load_dataset_from_files(files | {"labels.csv": table.encode()})
    with_metadata_table = load_dataset_from_files(files | {"people.csv": table.replace("label", "sex").encode()})
    assert with_metadata_table.guessed_from == "column 'sex' of people.csv"
    for dataset, n_classes in ((load_dataset_from_files(files, label_column="folders"), 2), (declared, 3)):
        assert (dataset.guessed_from, dataset.notes, dataset.n_classes) == ("", (), n_classes)
