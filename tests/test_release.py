"""What the first release computed, held as digests. `digests` made them, at commit ee1db56."""

import json
import re
from dataclasses import replace
from hashlib import sha256
from pathlib import Path

import pytest

import headcount
from headcount.plans.user_code import fingerprint
from headcount.protocols import count_exact
from headcount.protocols.registry import BUILT_IN
from headcount.protocols.schedules import LEAN_SCHEDULE

RELEASED = json.loads(Path(__file__).with_name("release-digests.json").read_text())

FAULTS = {
    "none": {},
    "drop": {"drop": 0.2},
    "half-drop": {"half_drop": 0.05, "drop": 0.1},
    "crash": {"crash": ["Medici@40", "Pazzi@200"]},
    "delay": {"delay": 1e-5, "jitter": 1e-5, "half_drop": 0.05, "max_steps": 150},
}


def digests(name, folder):
    """Of the interaction and end records, for each kind of fault."""
    found = {}
    for kind, faults in FAULTS.items():
        log, options = folder / f"{name}-{kind}.jsonl", {"max_steps": 3000} | faults
        headcount.count("florentine", protocol=name, seed=7, log=log, **options)
        as_then = re.sub(rb',"level":"\w+","run_id":"\w+"', b"", log.read_bytes())
        found[kind] = sha256(as_then.partition(b"\n")[2]).hexdigest()[:16]
    return found


def derived_protocols():
    """Users' protocols that are made of our parts."""
    renamed = {name: replace(BUILT_IN[name], name="mine") for name in RELEASED["logs"]}
    return renamed | {"own schedule": count_exact(LEAN_SCHEDULE, name="mine")}


@pytest.mark.parametrize("name", RELEASED["logs"])
def test_a_seed_gives_the_records_that_it_gave(name, tmp_path):
    assert digests(name, tmp_path) == RELEASED["logs"][name]


def test_stored_sweeps_still_know_protocols_that_are_made_of_our_parts():
    found = {name: fingerprint(it)[:16] for name, it in derived_protocols().items()}
    assert found == RELEASED["fingerprints"]
