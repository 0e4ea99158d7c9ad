import json

from click.testing import CliRunner
from graphs.club import sample

from headcount.cli.main import main


def describe(text, *flags):
    return CliRunner().invoke(main, ["graph", "-", *flags], input=text.encode())


def test_the_table_says_what_was_understood():
    result = describe(sample("contacts.tsv") + "2024-04-01\tBob\tBob\n")
    assert dict(line.split(maxsplit=1) for line in result.stdout.splitlines()) == {
        "source": "standard input",
        "format": "edgelist",
        "encoding": "utf-8",
        "separator": "tab",
        "header": "yes",
        "columns": "2 and 3 (from, to)",
        "nodes": "6",
        "edges": "7",
        "components": "1",
        "degrees": "min 1, median 2.5, mean 2.33, max 3",
        "names": "Ann Lee, Bob, C#, Zoë, Émile, …",
        "dropped": "1 self-loop",
    }


def test_json_stands_alone_on_standard_output():
    result = describe(sample("club.gr"), "--json")
    facts = json.loads(result.stdout)
    assert (facts["nodes"], facts["edges"], facts["components"]) == (7, 7, 2)
    assert "merged 7" in result.stderr


def test_a_graph_without_nodes_is_described():
    assert json.loads(describe("graph {}", "--json").stdout)["nodes"] == 0


def test_a_malformed_file_exits_with_2():
    result = describe("1 2\n2 3\n4\n")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "standard input, line 3" in result.stderr


def test_a_name_cannot_steer_the_terminal():
    assert "\\x1b[2J" in describe("from,to\na,\x1b[2J\n").stdout
