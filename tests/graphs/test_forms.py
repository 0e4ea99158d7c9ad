"""Every sample, saved in every way, is the same graph."""

import bz2
import codecs
import gzip
import io
import lzma

import pytest
from graphs.club import SAMPLES, club, sample, shape

from headcount.graphs.loading import load_graph

FORMS = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "bare cr": lambda text: text.replace("\n", "\r"),
    "no final newline": lambda text: text.rstrip("\n"),
    "blank lines around": lambda text: f"\n\n{text}\n\n",
    "trailing spaces": lambda text: text.replace("\n", "  \n"),
    "hash comment": lambda text: f"# made in 2024, by hand\n{text}",
    "percent comment": lambda text: f"% made in 2024, by hand\n{text}",
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode(), preset=0),
}
TABLE_FORMS = {
    "semicolons": lambda rows: [";".join(row) for row in rows],
    "tabs": lambda rows: ["\t".join(row) for row in rows],
    "padded": lambda rows: [" , ".join(row) for row in rows],
    "quoted": lambda rows: [",".join(f'"{cell}"' for cell in row) for row in rows],
    "spaces": lambda rows: ["  ".join(f'"{cell}"' for cell in row) for row in rows],
    "trailing separators": lambda rows: [",".join(row) + ",," for row in rows],
    "blank rows": lambda rows: [",".join(row) + "\n" for row in rows],
    "rows of separators": lambda rows: [",".join(row) + "\n,," for row in rows],
    "comments between": lambda rows: [",".join(row) + "\n# a, b\n% c" for row in rows],
    "title": lambda rows: ["The club,,", ",,", *map(",".join, rows)],
}
TABLES = ["bare.csv", "names.csv", "gephi.csv", "matrix.csv", "labelled.csv"]
#: These look like ragged edge lists, so only their extensions tell.
SELF_EVIDENT = [name for name in SAMPLES if name not in ("club.adjlist", "club.sif")]


def expected(name):
    return club(SAMPLES[name][1])


@pytest.mark.parametrize("name", SAMPLES)
def test_a_clean_file_is_read_without_a_warning(read, name):
    network = read(sample(name), name)
    assert (network.reading["format"], shape(network)) == (SAMPLES[name][0], expected(name))
    assert all(notice.startswith("Reduced") for notice in network.notices)


@pytest.mark.parametrize("name", SELF_EVIDENT)
@pytest.mark.parametrize("saved_as", ["graph", "graph.csv", "graph.gml"])
def test_content_outranks_the_extension(read, name, saved_as):
    assert shape(read(sample(name), saved_as)) == expected(name)


@pytest.mark.parametrize("name", SAMPLES)
def test_the_format_can_be_given(read, name):
    assert shape(read(sample(name), format=SAMPLES[name][0])) == expected(name)


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("form", FORMS)
def test_how_a_file_was_saved_makes_no_difference(read, name, form):
    assert shape(read(FORMS[form](sample(name)), name)) == expected(name)


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("form", TABLE_FORMS)
def test_how_a_table_is_laid_out_makes_no_difference(read, name, form):
    rows = [line.split(",") for line in sample(name).splitlines()]
    assert shape(read("\n".join(TABLE_FORMS[form](rows)) + "\n")) == expected(name)


@pytest.mark.parametrize("name", SELF_EVIDENT)
def test_standard_input_is_read_like_a_file(monkeypatch, name):
    piped = io.BytesIO(gzip.compress(sample(name).encode()))
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(piped))
    assert shape(load_graph("-")) == expected(name)


def test_a_guessed_code_page_names_the_flag(read):
    assert "`encoding`" in read(sample("names.csv").encode("cp1252")).notices[0]


def test_a_name_is_one_node_in_a_file_of_mixed_encodings(read):
    network = read("from,to\nZoë,Émile\n".encode() + "Zoë,Bob\n".encode("cp1252"))
    assert network.names == ["Zoë", "Émile", "Bob"]


def test_the_encoding_can_be_given(read):
    network = read("from,to\nЮля,Илья\n".encode("cp1251"), encoding="cp1251")
    assert network.names == ["Юля", "Илья"]


def test_xml_is_read_in_the_encoding_that_it_declares(read):
    text = sample("club.gexf").replace("UTF-8", "ISO-8859-2").replace("Bob", "Łucja")
    assert read(text.encode("iso-8859-2")).names[1] == "Łucja"
