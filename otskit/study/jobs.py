"""From a config to the list of runs, with every case read and checked before any is solved."""

import hashlib
import json
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from otskit.backends.interface import Role
from otskit.backends.registry import all_backends, first_that_runs, get_backend
from otskit.formats.catalog import match_cases
from otskit.formulations.generation import require_convex
from otskit.methods.catalog import METHODS
from otskit.network.model import Network
from otskit.options import SEARCHES, SWEPT, RunOptions, declared
from otskit.runs.settings import Settings
from otskit.study.config import Config


@dataclass(frozen=True)
class Job:
    network: Network
    settings: Settings

    def check(self) -> None:
        """Raise now for a row that the case lacks, or a cost that a backend would refuse."""
        network, units = self.network, self.network.generators
        self.settings.rules(network)
        if "dc" in self.settings.backends or self.settings.proves:
            needed_by = "the relaxation" if self.settings.proves else "the DC backends"
            require_convex(network, network.p_cost, units.p_min, units.p_max, needed_by)

    @property
    def key(self) -> str:
        """Equal for two jobs only if one's result may stand for the other's."""
        network, settings = self.network, self.settings
        identity = [network.name, network.fingerprint, settings.method, settings.effective()]
        return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:20]


def plan_jobs(config: Config, sources: Sequence[Any] | None = None) -> list[Job]:
    """`sources`, which may be cases already in memory, take the place of the config's cases."""
    networks = _load_all(config, sources or config.cases)
    jobs = [Job(*pair) for pair in product(networks, settings_grid(config))]
    for job in jobs:
        job.check()
    return list({job.key: job for job in jobs}.values())


def stand_in_note(jobs: Sequence[Job], named: Collection[str]) -> str | None:
    """Says which backends, other than those that the user named, take the place of APOPT."""
    taken = {
        job.settings.backends.get("minlp") or job.settings.backends.get("ac")
        for job in jobs
        if job.settings.method not in SEARCHES
    }
    names = " and ".join(sorted(name for name in taken if name and name not in named))
    cause = all_backends()["apopt"].unavailable
    return f"backend 'apopt' cannot run here ({cause}); using {names}" if cause and names else None


def _load_all(config: Config, sources: Sequence[Any]) -> list[Network]:
    distinct: dict[object, Any] = {}
    for source in sources:
        if isinstance(source, str | Path):
            distinct |= {path.resolve(): path for path in match_cases(str(source), config.case_dir)}
        else:
            distinct[id(source)] = source
    cases = [config.load(source) for source in distinct.values()]
    uses = Counter(case.name for case in cases)
    networks = []
    for place, case in enumerate(cases, start=1):  # cases of one name are told apart
        longer = str(case.files[0]) if case.files else f"{case.name} {place}"
        networks.append(replace(case.network, name=longer) if uses[case.name] > 1 else case.network)
    return networks


def settings_grid(config: Config) -> Iterator[Settings]:
    shared = config.model_dump(include=declared(RunOptions).keys() - {"options", *SWEPT})
    axes = {name: dict(config)[key] for name, key in SWEPT.items()}
    if config.evaluations and not config.time_limit:  # the budget takes the limit's place
        axes["time_limit"] = [1e9]
    swept: dict[str, Any] = {name: values for name, values in axes.items() if values}
    for method in config.methods:
        for backends, values in product(_pairings(config, method), product(*swept.values())):
            options = {b: its for b, its in config.options.items() if b in backends.values()}
            chosen = shared | dict(zip(swept, values, strict=True), options=options)
            yield Settings(method=method, backends=backends, **chosen)


def _pairings(config: Config, method: str) -> Iterator[dict[Role, str]]:
    roles = METHODS[method].roles
    usual_ac = ["ipopt" if method in SEARCHES else first_that_runs("apopt", "ipopt")]
    for names in product(*(getattr(config.backends, role) or usual_ac for role in roles)):
        backends = dict(zip(roles, names, strict=True))
        if solver := backends.get("minlp"):  # its start comes from its own layer's AC OPF
            backends["ac"] = solver if "ac" in get_backend(solver).solvers else "ipopt"
        yield backends
