from collections.abc import Callable, Iterator

import pytest
from servers import Server

import gstar


@pytest.fixture
def serve() -> Iterator[Callable[..., Server]]:
    """Starts servers with the given flags, and stops them after the test."""
    servers: list[Server] = []

    def start(*flags: str) -> Server:
        servers.append(Server(*flags))
        return servers[-1]

    yield start
    for server in servers:
        server.stop()


@pytest.fixture(scope="session")
def server() -> Iterator[Server]:
    shared = Server()
    yield shared
    shared.stop()


@pytest.fixture
def client(server: Server) -> Iterator[gstar.Client]:
    with gstar.Client(server.address) as connected:
        yield connected
