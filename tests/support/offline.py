"""Keeps the tests of device paths on this machine."""

import socket
import time

import pytest


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    """Any look-up or connection fails the test, and back-off takes no time."""

    def forbidden(*arguments, **options):
        pytest.fail("a test of a stubbed device reached for the network")

    monkeypatch.setattr(socket, "getaddrinfo", forbidden)
    monkeypatch.setattr(socket.socket, "connect", forbidden)
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
