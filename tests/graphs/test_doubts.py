"""Files that look like plain edge lists, and are not."""

import pytest
from graphs.club import path_through, shape

TREES = "fig", "box", "bay", "gum"


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("7 8;\n8 9;\n", (7, 8, 9)),
        ("from to\nfig box,\nbox bay,\nbay gum\n", TREES),
        ("fig,box;\nbox,bay;\nbay,gum;\n", TREES),
        ('"from","to"\n"fig","box"\n"box","bay"\n"bay",NA\n', TREES[:3]),
        ('"from" "to"\n"1" "NA" "box"\n"2" NA "box"\n"3" "box" "bay"\n', ("NA", "box", "bay")),
        ("from,to\n7,8\n8,9.0\n9,NaN\n", (7, 8, 9)),
        ("7,8,{'a': 1, 'b': 2}\n8,9,{}\n", (7, 8, 9)),
        ("subject,predicate,object\nfig,near,box\nbox,near,bay\n", TREES[:3]),
        ("# fig\nbox 1\n# box\nbay 2\n", TREES[:3]),
        ("# fig\nbox\n", TREES[:2]),
        ("a fig\nb box\nc bay\n#\na b\nb c\n", TREES[:3]),
        ("7\n8\n9\n#\n7 8\n8 9\n", (7, 8, 9)),
        ("7 8\n8 9\n#\n9 10\n", (7, 8, 9, 10)),
        ("# part1\n7 8\n# part2\n8 9\n", (7, 8, 9)),
        ("dl n=3 format=lowerhalf diagonal=absent\ndata:\n1\n0 1\n", (1, 2, 3)),
        ("DL N = 3\nFORMAT = UPPERHALF\nDATA:\n0 1 0\n0 1\n0\n", (1, 2, 3)),
        (
            "dl n=3\nlabels embedded\ndata:\nfig box bay\nbox 1 0 1\nfig 0 1 0\nbay 0 1 0\n",
            TREES[:3],
        ),
        ("dl n=3, format=nodelist1\nlabels embedded:\ndata:\nbox fig bay\nFig\n", TREES[:3]),
        ("dl nr=1, nc=2\nrow labels: box\ncolumn labels: fig bay\ndata:\n1 1\n", TREES[:3]),
        ("dl nr=2 nc=2 format=edgelist2\ndata:\n1 1\n2 1\n2 2\n", (1, 3, 2, 4)),
    ],
)
def test_it_is_read_rightly(read, text, names):
    assert shape(read(text)) == path_through(*names)


@pytest.mark.parametrize(
    ("text", "cause", "cure", "names"),
    [
        ("fig pp box\nbox pp bay\nbay pd gum\n", "few repeated words", {"format": "sif"}, TREES),
        ("7 -> 8\n8 -> 9\n", "few repeated words", {"columns": [1, 3]}, (7, 8, 9)),
        ("e 7 8\ne 8 9\ne 9 10\n", "few repeated words", {"columns": [2, 3]}, (7, 8, 9, 10)),
        ("7: 8\n8: 9\n", "mark at the end", {"format": "adjlist"}, (7, 8, 9)),
        ("7 8\n8 9\n9 10\n10 7;\n", "mark at the end", {"columns": [1, 2]}, (7, 8, 9, 10, "7;")),
        ("from,to\nfig,box\nbox,NA\n", "missing value", {"columns": [1, 2]}, ("fig", "box", "NA")),
        ("7,8\n8,9\n9,n/a\n", "damaged or missing", {"columns": [1, 2]}, (7, 8, 9, "n/a")),
        ("7,8\n8,9\n9,\uff17\n", "damaged or missing", {"columns": [1, 2]}, (7, 8, 9, "\uff17")),
        ("1 2 3 4 5\n2 3 4 5 6\n", "two long rows", {"format": "edgeindex"}, range(1, 7)),
        ("# 7\n8 1\n# 8\n9 2\n", "LGL", {"format": "lgl"}, (7, 8, 9)),
        (
            "1 1 2 1\n1 2 3 1\n1 3 4 1\n2 4 5 1\n2 5 6 1\n2 6 7 1\n",
            "layers",
            {"columns": [2, 3]},
            range(1, 8),
        ),
    ],
)
def test_it_is_refused_with_the_option_that_settles_it(read, refusal, text, cause, cure, names):
    [(keyword, value)] = cure.items()
    assert cause in refusal(text)
    assert f"{keyword}={value!r}" in refusal(text)
    assert shape(read(text, **cure)) == path_through(*names)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Id,Label,Age\n1,fig,3\n2,box,4\n", "table of nodes"),
        (
            "".join(f"{node} {'red' if node % 2 else 'blue'}\n" for node in range(9)),
            "table of nodes",
        ),
        ('<graphml><graph><edge source="" target="a"/></graph></graphml>', "lacks a source"),
        ('{"links": [{"source": "a", "target": ""}]}', "lacks a source"),
        ("edge(7,8).\nedge(8,9).\n", "in brackets"),
        ("7\t8|\n8\t9|\n9\t7|\n", "mark at the end"),
        ("a b c d e f g h i\nb c d e f g h i j\n", "two long rows"),
        ("dl n=2\ndata:\n0 1\n1\n", "cut off"),
        ("dl n=2 format=edgelist1\ndata:\n1 3\n", "no node 3"),
    ],
)
def test_it_is_refused(refusal, text, cause):
    assert cause in refusal(text)


def test_a_row_with_a_missing_end_keeps_its_other_node_and_the_weights_in_line(read):
    network = read('"from","to","w"\n"fig",NA,9\n"box","bay",2\n', weights=True)
    assert (network.names, network.topology.weights.tolist()) == (["fig", "box", "bay"], [2])
