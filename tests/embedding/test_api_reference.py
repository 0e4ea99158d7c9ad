"""docs/api.md has every public name and keyword, in the section where a reader would look."""

import inspect
import re
from pathlib import Path

import pytest

import headcount
from headcount.runs.config import Options

PAGE = (Path(__file__).parents[2] / "docs" / "api.md").read_text(encoding="utf-8")
SECTIONS = dict(re.findall(r"^## (.*?)\n(.*?)(?=^## |\Z)", PAGE, re.MULTILINE | re.DOTALL))


def in_code(text):
    return set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", text))))


def arguments(function):
    parameters = inspect.signature(function).parameters.values()
    return {it.name for it in parameters if it.kind != it.VAR_KEYWORD} - {"self"}


@pytest.mark.parametrize("module", [headcount, headcount.aio, headcount.protocols])
def test_every_name_is_there_with_its_arguments(module):
    wanted = set(module.__all__)
    for name in module.__all__:
        if inspect.isfunction(member := getattr(module, name)):
            wanted |= arguments(member)
    assert wanted - in_code(PAGE) == set()


def test_the_table_of_options_has_exactly_the_keywords():
    first_cells = re.findall(r"^\| (`.*?) \|", SECTIONS["Options"], re.MULTILINE)
    assert in_code(" ".join(first_cells)) == Options.__optional_keys__


@pytest.mark.parametrize(
    "name",
    ["Event", "Population", "Protocol", "Result", "Snapshot", "Subscription", "Verification"],
)
def test_every_member_of_a_class_is_in_its_section(name):
    kind = getattr(headcount, name)
    wanted = {*vars(kind), *inspect.get_annotations(kind)}
    for member_name, member in vars(kind).items():
        if inspect.isfunction(member) and not member_name.startswith("_"):
            wanted |= arguments(member)
    assert {it for it in wanted if not it.startswith("_")} - in_code(SECTIONS[name]) == set()
