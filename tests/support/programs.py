"""Other people's programs, on loopback."""

import os
import shutil
import socket
import subprocess
from contextlib import contextmanager

import pytest

from scripts.kafka import free_ports, is_listening
from tests.support.service import wait_for


def program(name):
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or pytest.skip(
        f"{name} is not installed"
    )


def free_port(kind=socket.SOCK_STREAM):
    return free_ports(1, kind)[0]


def output_of(name, *words):
    done = subprocess.run([program(name), *map(str, words)], capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@contextmanager
def running(name, *words, port):
    with subprocess.Popen([program(name), *map(str, words)], stdout=subprocess.DEVNULL) as process:
        try:
            wait_for(lambda: process.poll() is not None or is_listening(port), 30)
            assert process.poll() is None, f"{name} did not start"
            yield process
        finally:
            process.terminate()
