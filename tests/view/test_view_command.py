"""`headcount log view` and the files that it may and may not write."""

import os
import shutil
import threading
from pathlib import Path

import pytest
from commands import cli, cli_json, refusal
from view.pages import logged


@pytest.fixture
def log():
    return logged("cycle:n=4", "--protocol", "baseline")


def test_json_tells_what_was_written(karate):
    assert cli_json("log", "view", karate, "-o", "k.html") == {
        "page": "k.html",
        "bytes": Path("k.html").stat().st_size,
        "steps": 2525,
        "frames": 2526,
        "finding": None,
        "notices": [],
    }


@pytest.mark.parametrize(
    ("name", "page"), [("a.jsonl", "a.html"), ("a.JSONL.gz", "a.html"), ("a.html", "a.html.html")]
)
def test_the_page_is_named_after_the_log(log, name, page):
    shutil.copy(log, name)
    assert f"Wrote {page}:" in cli("log", "view", name).stdout
    assert Path(page).read_text(encoding="utf-8").startswith("<!doctype html>")


def test_a_file_is_replaced_only_on_request(log):
    Path("run.html").write_text("mine")
    assert "--overwrite" in refusal("log", "view", log)
    assert Path("run.html").read_text() == "mine"
    cli("log", "view", log, "--overwrite")
    assert Path("run.html").stat().st_size > 10_000


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_the_log_is_never_replaced(log, link):
    before = log.read_bytes()
    link(log, "alias.html")
    for name in (log, "alias.html"):
        assert "the log itself" in refusal("log", "view", log, "-o", name, "--overwrite")
    assert log.read_bytes() == before


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("no/a.html", "no folder"),
        (".", "not the name"),
        ("", "not the name"),
        ("-", "not the name"),
    ],
)
def test_a_place_that_cannot_take_a_page_is_refused(log, name, words):
    assert words in refusal("log", "view", log, "-o", name)


def test_a_failed_write_leaves_the_old_page_and_no_litter(log, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    Path("run.html").write_text("mine")
    monkeypatch.setattr(os, "replace", fail)
    assert "No space left" in cli("log", "view", log, "--overwrite", exits=1).stderr
    assert Path("run.html").read_text() == "mine"
    assert sorted(os.listdir()) == ["run.html", "run.jsonl"]


def test_what_is_no_log_leaves_no_page():
    Path("notes.jsonl").write_text("hello\n")
    assert "not a headcount log" in refusal("log", "view", "notes.jsonl")
    assert "cannot read" in refusal("log", "view", "absent.jsonl")
    assert os.listdir() == ["notes.jsonl"]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_named_pipe_is_read_once_and_shown():
    content = Path(logged("cycle:n=4")).read_bytes()
    os.mkfifo("pipe")
    writer = threading.Thread(target=Path("pipe").write_bytes, args=[content], daemon=True)
    writer.start()
    assert cli("log", "view", "pipe", "-o", "page.html").exit_code == 0
    assert "cycle:n=4" in Path("page.html").read_text()


def test_an_own_protocol_must_be_given_again_and_answers_for_its_faults(own):
    log = logged("cycle:n=4", "--protocol", "own.py:clumsy", "--max-steps", 5)
    assert "--protocol" in refusal("log", "view", log)
    assert "describe failed" in refusal("log", "view", log, "--protocol", "own.py:clumsy")
