"""A router that exports NetFlow v5 to loopback, by the wall clock."""

import random
import socket
import struct
import threading
import time
from contextlib import contextmanager
from ipaddress import ip_address

VICTIM = "192.168.7.9"
_UPTIME = 10**7


def flow(src, dst, packets, size, src_port, dst_port, protocol, flags=0, lasted_ms=0):
    counts = packets, packets * size, _UPTIME - lasted_ms, _UPTIME
    rest = struct.pack(">4xHH4IHHxBB9x", 3, 4, *counts, src_port, dst_port, flags, protocol)
    return ip_address(src).packed + ip_address(dst).packed + rest


class Router:
    """Ten times a second it reports some web traffic, and while `floods` is set a DNS reflection too."""

    def __init__(self, port, address):
        self.floods, self.is_silent, self.ahead_seconds = False, False, 0
        self.stop, self._sequence, self._random = threading.Event(), 0, random.Random(address)
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.bind((address, 0))
        self._to = "127.0.0.1", port

    def run(self):
        draw, deadline = self._random.randrange, time.monotonic() + 300
        while not self.stop.wait(0.1) and time.monotonic() < deadline:
            if self.is_silent:
                continue
            clients = (f"198.51.100.{draw(1, 200)}" for _ in range(5))
            self.send([flow(each, VICTIM, 10, 600, draw(32768, 61000), 443, 6, 0x1B) for each in clients])
            if self.floods:
                reflectors = (f"198.18.{draw(256)}.{draw(1, 255)}" for _ in range(30))
                self.send([flow(each, VICTIM, 400, 1400, 53, draw(1024, 65000), 17) for each in reflectors])

    def send(self, flows):
        seconds, nanoseconds = divmod(time.time_ns() + self.ahead_seconds * 10**9, 10**9)
        header = struct.pack(">HH4I4x", 5, len(flows), _UPTIME, seconds, nanoseconds, self._sequence)
        self._sequence += len(flows)
        self.socket.sendto(header + b"".join(flows), self._to)


@contextmanager
def exporting(port, address="127.0.0.1"):
    router = Router(port, address)
    thread = threading.Thread(target=router.run)
    thread.start()
    try:
        yield router
    finally:
        router.stop.set()
        thread.join()
        router.socket.close()
