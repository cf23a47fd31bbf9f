"""Servers that the tests of this folder share. Every test here carries the mark `cluster`."""

from pathlib import Path

import pytest

from tests.cluster import services


@pytest.hookimpl(tryfirst=True)  # before -m picks its tests
def pytest_collection_modifyitems(items):
    for item in items:
        if Path(__file__).parent in item.path.parents:
            item.add_marker(pytest.mark.cluster)


def serve(kind, tmp_path_factory):
    """The body of a fixture that runs a `services.Server`, or skips with the reason."""
    try:
        server = kind(tmp_path_factory.mktemp(kind.__name__.lower()))
        server.start()
    except services.Unavailable as reason:
        pytest.skip(str(reason))
    yield server
    server.stop()


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    yield from serve(services.Kafka, tmp_path_factory)


@pytest.fixture(scope="session")
def pubsub_server(tmp_path_factory):
    yield from serve(services.PubSub, tmp_path_factory)


@pytest.fixture
def pubsub(pubsub_server, monkeypatch):
    """The emulator, with this process and its children pointed at it."""
    for name, value in pubsub_server.environment.items():
        monkeypatch.setenv(name, value)
    return pubsub_server
