"""From a config to the list of runs, with every case read and checked before any is solved."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from otskit.backends.interface import Role
from otskit.backends.registry import get_backend
from otskit.methods.settings import METHODS, Settings
from otskit.network.catalog import match_cases
from otskit.network.load import load_network
from otskit.network.model import Network
from otskit.study.config import Config


@dataclass(frozen=True)
class Job:
    network: Network
    settings: Settings

    @property
    def key(self) -> str:
        """Equal for two jobs only if one's result may stand for the other's."""
        network, settings = self.network, self.settings
        identity = [network.name, network.fingerprint, settings.method, settings.effective()]
        return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:20]


def plan_jobs(config: Config) -> list[Job]:
    jobs = [Job(*pair) for pair in product(load_cases(config), settings_grid(config))]
    return list({job.key: job for job in jobs}.values())


def load_cases(config: Config) -> list[Network]:
    matched = [path for case in config.cases for path in match_cases(case, config.case_dir)]
    paths = list({path.resolve(): path for path in matched}.values())
    networks = [load_network(path) for path in paths]
    uses = Counter(network.name for network in networks)
    return [  # two files of one name are told apart by their paths
        network if uses[network.name] == 1 else replace(network, name=str(path))
        for network, path in zip(networks, paths, strict=True)
    ]


def settings_grid(config: Config) -> Iterator[Settings]:
    shared = config.model_dump(
        include={"open_limits", "pool", "gap", "dc_convention", "evaluations"}
    )
    axes = {
        "max_open": config.max_open,
        "candidates": config.candidates,
        "time_limit": config.time_limit,
        "seed": config.seeds,
    }
    if config.evaluations and not config.time_limit:  # the budget takes the limit's place
        axes["time_limit"] = [1e9]
    swept: dict[str, Any] = {name: values for name, values in axes.items() if values}
    for method in config.methods:
        for backends, values in product(_pairings(config, method), product(*swept.values())):
            options = {
                name: config.options[name] for name in config.options if name in backends.values()
            }
            yield Settings(
                method=method,
                backends=backends,
                options=options,
                **shared,
                **dict(zip(swept, values, strict=True)),
            )


def _pairings(config: Config, method: str) -> Iterator[dict[Role, str]]:
    roles = METHODS[method].roles
    for names in product(*(getattr(config.backends, role) for role in roles)):
        backends = dict(zip(roles, names, strict=True))
        if solver := backends.get("minlp"):  # its start comes from its own layer's AC OPF
            backends["ac"] = solver if "ac" in get_backend(solver).solvers else "ipopt"
        yield backends
