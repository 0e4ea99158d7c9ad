import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import headcount
from headcount.cli import main
from headcount.logs.checkpoints import read_checkpoint


def resume(path, *flags):
    done = CliRunner().invoke(main, ["resume", str(path), "--json", *flags], catch_exceptions=False)
    return done.exit_code, json.loads(done.stdout) if done.stdout else done.stderr


def save(path, graph="karate", **options):
    return headcount.count(graph, seed=1, engine="compiled", checkpoint=path, **options)


def essentials(result):
    return [result[key] for key in ("status", "output", "steps", "details", "leader")]


@pytest.mark.parametrize("graph", ["karate", "complete:n=30", "florentine"])
def test_a_resumed_run_ends_as_an_unbroken_one(tmp_path, graph):
    assert save(tmp_path / "run", graph, max_steps=200).status == "step-limit"
    status, result = resume(tmp_path / "run", "--max-steps", "1000000")
    assert status == 0
    assert essentials(result) == essentials(headcount.count(graph, seed=1).as_dict())
    assert essentials(resume(tmp_path / "run")[1]) == essentials(result)
    assert os.listdir(tmp_path) == ["run"]


@pytest.mark.parametrize(("how", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_killed_run_leaves_a_checkpoint_on_its_way(tmp_path, how, status):
    path, graph = tmp_path / "run", "cycle:n=100000"
    command = f"run {graph} --seed 1 --engine compiled --checkpoint {path} --checkpoint-every 0.05"
    with subprocess.Popen([sys.executable, "-m", "headcount", *command.split()]) as process:
        while process.poll() is None and not (
            path.exists() and read_checkpoint(path, None)[1].step
        ):
            time.sleep(0.05)
        process.send_signal(how)
    assert process.returncode == status
    step, states, *_ = read_checkpoint(path, None)[1]
    unbroken = headcount.count(graph, seed=1, engine="compiled", max_steps=step)
    assert states[:500] == [unbroken.states[agent] for agent in range(500)]


def test_a_failed_save_leaves_the_last_checkpoint(tmp_path, monkeypatch):
    def run_out_of_room(file, **_):
        file.write(b"PK")
        raise OSError(28, "No space left on device")

    save(tmp_path / "run", max_steps=200)
    before = (tmp_path / "run").read_bytes()
    monkeypatch.setattr(np, "savez", run_out_of_room)
    assert "No space left" in resume(tmp_path / "run", "--max-steps", "300")[1]
    assert ((tmp_path / "run").read_bytes(), os.listdir(tmp_path)) == (before, ["run"])


def test_a_file_is_not_replaced_unasked(tmp_path):
    (tmp_path / "run").write_text("mine")
    with pytest.raises(headcount.InputError, match="overwrite=True"):
        save(tmp_path / "run")
    assert (tmp_path / "run").read_text() == "mine"


def test_a_checkpoint_of_format_1_opens(request, tmp_path):
    (tmp_path / "run").write_bytes(request.path.with_name("format-1.npz").read_bytes())
    _, result = resume(tmp_path / "run", "--max-steps", "10000")
    assert (result["status"], result["output"], result["steps"]) == ("stable", 34, 2525)


@given(st.data())
def test_a_damaged_checkpoint_is_refused_or_read_right(request, tmp_path, data):
    sample = request.path.with_name("format-1.npz")
    content = bytearray(sample.read_bytes())
    place = data.draw(st.integers(0, len(content) - 1))
    if data.draw(st.booleans()):
        del content[place:]
    else:
        content[place] ^= data.draw(st.integers(1, 255))
    (tmp_path / "run").write_bytes(content)
    try:
        _, position = read_checkpoint(str(tmp_path / "run"), None)
    except headcount.InputError:
        return
    assert list(position.states) == list(read_checkpoint(str(sample), None)[1].states)
