"""Hosts on a network of the test's own, with a link that is cut and healed."""

import os
import shutil
import subprocess

import pytest
from commands import PROGRAM, has_grown, records, wait_until
from hosting.servers import Broker, logged, need

import headcount


def ip(words):
    subprocess.run(["ip", *words.split()], check=True, capture_output=True, timeout=60)


@pytest.fixture
def namespaces():
    """One for the broker and the run, with a link to each of two for the hosts."""
    need(shutil.which("ip"), "ip, from iproute2")
    hub, *spokes = names = [f"headcount-{os.getpid()}-{at}" for at in range(3)]
    is_made = subprocess.run(["ip", "netns", "add", hub], capture_output=True).returncode == 0
    need(is_made, "the right to make network namespaces")
    try:
        ip(f"-n {hub} link set lo up")
        ip(f"-n {hub} address add 10.9.0.1/32 dev lo")
        for at, spoke in enumerate(spokes, 1):
            ip(f"netns add {spoke}")
            ip(f"-n {hub} link add link{at} type veth peer name uplink netns {spoke}")
            for name, device, end in ((hub, f"link{at}", 1), (spoke, "uplink", 2)):
                ip(f"-n {name} address add 10.9.{at}.{end}/24 dev {device}")
                ip(f"-n {name} link set {device} up")
            ip(f"-n {spoke} route add 10.9.0.1 via 10.9.{at}.1")
        yield names
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)


def test_a_host_is_cut_off_and_comes_back(namespaces, tmp_path):
    hub, *spokes = (["ip", "netns", "exec", name] for name in namespaces)
    with Broker(tmp_path, hub, "10.9.0.1") as broker:
        broker.start("--protected-mode", "no")
        cut_off, other = (broker.add_hosts(1, inside=spoke)[0] for spoke in spokes)
        # The delay keeps the run going, in few steps, until the test ends it.
        run = broker.spawn(
            *[*hub, *PROGRAM, "run", "cycle:n=300", "--seed", 1, "--delay", 0.01],
            *["--log", "run.jsonl", "--broker", broker.url, "--hosts", 2, "--host-timeout", 2],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        )

        def wait_for_steps():
            wait_until(has_grown("run.jsonl", os.path.getsize("run.jsonl") + 100_000), run)

        wait_until(has_grown("run.jsonl", 100_000), run)
        ip(f"-n {namespaces[0]} link set link1 down")
        wait_until(lambda: logged(other, "session started")[-1]["hosts"] == 1, run)
        wait_for_steps()
        wait_until(lambda: logged(cut_off, "connection lost"), run)
        ip(f"-n {namespaces[0]} link set link1 up")
        wait_until(lambda: len(logged(cut_off, "session started")) >= 2, run)
        wait_for_steps()
        run.terminate()
        assert "has joined" in run.communicate(timeout=60)[1]
    *steps, end = records("run.jsonl")[1:]
    headcount.count("cycle:n=300", seed=1, max_steps=end["steps"], log="here.jsonl")
    assert steps == records("here.jsonl")[1:-1]
