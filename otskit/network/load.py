"""From a file to a `Network`."""

from pathlib import Path

from otskit.network.build import build_network
from otskit.network.matpower import read_matpower
from otskit.network.model import Network


def load_network(path: Path) -> Network:
    return build_network(read_matpower(path))
