import os
from pathlib import Path

import pytest
from commands import refusal

GRAPHS = {"apart.txt": "1 2\n2 3\n4 5\n", "lonely.txt": "1 1\n", "empty.txt": ""}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("missing.txt", "missing.txt"),
        ("karatee", "'karate'"),
        ("cylce:n=5", "'cycle'"),
        ("regular:n=10,dd=3", "'d'"),
        ("cycle:n=five", "five"),
        ("apart.txt", "--largest-component"),
        ("apart.txt", "3, 2"),
        ("lonely.txt", "two"),
        ("empty.txt", "empty.txt"),
        ("karate --protocol count-exakt", "'count-exact'"),
        ("karate --protocol missing.py:it", "cannot read the protocol file"),
        ("karate --protocol random-bits", "--max-steps"),
        ("karate --leader 34", "the leader '34' is not a node"),
        ("karate --engine compield", "'compiled'"),
        ("karate --seed one", "--seed"),
        ("karate --max-steps -1", "0 or more"),
        ("karate --max-steps lots", "not a whole number"),
        ("karate --input 3", "NODE=VALUE"),
        ("karate --drop 1", "below 1"),
        ("karate --drop 10", "from 0 to 1"),
        ("karate --drop 0.6 --half-drop 0.6", "at most 1 together"),
        ("karate --delay -1", "0 or more"),
        ("karate --delay nan", "0 or more"),
        ("karate --crash 3", "NODE@STEP"),
        ("karate --crash 99@5", "not a node"),
        ("karate --crash 3@0", "1 or more"),
        ("karate --drop 0.1 --engine compiled", "--engine actors"),
        ("karate --log nowhere/run.jsonl", "cannot write nowhere/run.jsonl"),
        ("karate --log .", "cannot write ."),
        ("karate --log -", "Give --log a file"),
        ("karate --log run.jsonl.xz", ".jsonl.gz"),
        ("karate --sead 1", "--seed"),
    ],
)
def test_bad_input_exits_2_names_the_cause_and_leaves_no_file(arguments, words):
    for name, text in GRAPHS.items():
        Path(name).write_text(text)
    assert words in refusal("run", "--log", "run.jsonl", *arguments.split())
    assert sorted(os.listdir()) == sorted(GRAPHS)


def test_a_misspelt_command_gets_the_nearest():
    assert "'resume'" in refusal("resmue")
    assert "'check'" in refusal("log", "chek")
