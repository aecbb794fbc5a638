"""A suite's problems and algorithms: recipes that a worker can build from."""

import copy
import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pymoo.problems
from pymoo.core.algorithm import Algorithm
from pymoo.core.problem import Problem

from pymoo_spmo import baselines, problems
from pymoo_spmo._algorithm.base import SingleDesignAlgorithm
from pymoo_spmo._algorithm.spmo import SPMO
from pymoo_spmo._loop.options import Options
from pymoo_spmo._support.checks import suggestion
from pymoo_spmo._support.fingerprint import fingerprint
from pymoo_spmo.problems import LIBRARIES
from pymoo_spmo.problems._base import Benchmark
from pymoo_spmo.study._evolutionary import EVOLUTIONARY, build_evolutionary, check_keywords
from pymoo_spmo.study._fingerprint import file_digest, key_parts, released_parts
from pymoo_spmo.study._imports import import_object, is_import_path
from pymoo_spmo.study._peer import Peer
from pymoo_spmo.study._peers import PEERS

# Each with the names of its rows in the paper's tables.
OURS: dict[str, tuple[Any, ...]] = {
    "spmo": (SPMO, "SPMO"), "sobol": (baselines.Sobol, "Sobol"),
    "parego": (baselines.ParEGO, "ParEGO", "NParEGO"), "tstch": (baselines.TSTCH, "TS-TCH"),
    "ehvi": (baselines.EHVI, "EHVI", "NEHVI"), "cehvi": (baselines.CEHVI, "C-EHVI"),
    "jes": (baselines.JES, "JES"), "krvea": (baselines.KRVEA,),
}  # fmt: skip


@dataclass(frozen=True)
class Entry:
    label: str
    source: Any  # a name, an import path or an object
    options: dict[str, Any]
    folder: str  # where import paths are looked up first
    own: dict[str, Any] = field(default_factory=dict)  # keys for the study, not the constructor

    @classmethod
    def parse(cls, given: Any, label: str | None, folder: str, own_keys: tuple[str, ...]) -> Any:
        table = dict(given) if isinstance(given, Mapping) else {"name": given}
        if "name" not in table:
            raise ValueError(
                f"the key 'name' is missing; it has {', '.join(map(str, table)) or 'none'}."
            )
        source, label = table.pop("name"), table.pop("label", label)
        if not (isinstance(source, str | Problem | Algorithm) or callable(source)):
            raise ValueError(f"name must be text, not {source!r}.")
        if not isinstance(nested := table.pop("options", {}), Mapping):
            raise ValueError(f"options must be a table, not {nested!r}.")
        own = {key: table.pop(key) for key in own_keys if key in table}
        options = table | dict(nested)
        if label is None:
            name = source if isinstance(source, str) else getattr(source, "__name__", None)
            name = name or (source.name() if isinstance(source, Problem) else type(source).__name__)
            settings = [f"{key.replace('n_obj', 'm')}={value}" for key, value in options.items()]
            label = " ".join(
                [name, *settings, *[str(own.get("references"))] * ("references" in own)]
            )
        if not isinstance(label, str) or not label.strip():
            raise ValueError(f"label must be text, not {label!r}.")
        return cls(label, source, options, folder, own)

    def _found(self) -> Any:
        is_path = isinstance(self.source, str) and is_import_path(self.source)
        return import_object(self.source, self.folder) if is_path else self.source

    def digests(self) -> list[str]:
        """Of all that could change a run, and not of the label: as it is now, and as released."""
        found = self._found()
        file = "" if found is self.source else file_digest(found)
        return [
            fingerprint([file + fingerprint(found, parts_of), self.options], parts_of)
            for parts_of in (key_parts, released_parts)
        ]


class ProblemEntry(Entry):
    def build(self, seed: int) -> Any:
        found, options = self._found(), dict(self.options)
        if isinstance(found, str) and (found in problems.NAMES or found.startswith(LIBRARIES)):
            check_keywords(options, problems.get_problem)
            return problems.get_problem(found, **{"seed": seed} | options)
        if isinstance(found, str):
            return self._from_pymoo(found.removeprefix("pymoo:"))
        if isinstance(found, Problem):
            check_keywords(options)
            problem = object.__new__(type(found))  # shallow, since it may hold a pool
            problem.__dict__.update(found.__dict__)
            if isinstance(problem, Benchmark):
                problem.reseed(seed)
            return problem
        if "seed" in inspect.signature(found).parameters:
            options.setdefault("seed", seed)
        check_keywords(options, found)
        if not isinstance(problem := found(**options), Problem):
            raise ValueError(f"name gives a {type(problem).__name__}, and not a pymoo Problem.")
        return problem

    def _from_pymoo(self, name: str) -> Any:
        try:
            problem = pymoo.problems.get_problem(name, **self.options)
        except Exception as error:
            if "not found" not in str(error):
                raise
            raise ValueError(
                f"name={name!r} is none of our problems or pymoo's, nor an import "
                f"path. {suggestion(name, problems.NAMES)}"
            ) from None
        check_keywords(self.options, type(problem))
        return problem


class AlgorithmEntry(Entry):
    def kind(self) -> Any:
        found = self._found()
        if not isinstance(found, str):
            return found
        name = found.lower().replace("-", "").replace("/", "")
        kinds = {key: ours[0] for key, ours in OURS.items()} | EVOLUTIONARY | PEERS
        if name not in kinds:
            raise ValueError(f"name={found!r} is unknown. {suggestion(name, kinds)}")
        return kinds[name]

    @property
    def published_as(self) -> list[str]:
        if "published" in self.own:
            return [str(self.own["published"])]
        kind = self.kind()
        return next(
            (list(names) for ours, *names in OURS.values() if ours in (kind, type(kind))), []
        )

    def build(self, problem: Any, shared: dict[str, Any]) -> Any:
        """`shared` holds the study's settings for our algorithms, unless they have their own."""
        kind = self.kind()
        if isinstance(kind, type) and issubclass(kind, Peer):
            check_keywords(self.options, kind)
            return kind(**self.options)
        if isinstance(kind, Algorithm):
            check_keywords(self.options)
            algorithm = copy.deepcopy(kind)
        elif isinstance(kind, type) and not issubclass(kind, SingleDesignAlgorithm):
            algorithm = build_evolutionary(kind, problem, self.options)
        else:
            algorithm = kind(**self.options)
        if not isinstance(algorithm, Algorithm) or algorithm.problem is not None:
            raise ValueError("name must give a pymoo Algorithm that is not yet set up.")
        if isinstance(algorithm, SingleDesignAlgorithm):
            _share_settings(algorithm, {k: v for k, v in shared.items() if k not in self.options})
        return algorithm


def ignores_references(entry: AlgorithmEntry) -> bool:
    """Whether it evaluates the same points whatever it is told, as most that map a front do."""
    blind = (*EVOLUTIONARY.values(), baselines.Sobol, baselines.ParEGO, baselines.TSTCH)
    return any(entry.kind() is kind for kind in blind)


def _share_settings(algorithm: Any, shared: dict[str, Any]) -> None:
    """Set those of the study's options that the algorithm has, and has left at their defaults."""
    for key in ("journal", "initial_data"):
        if getattr(algorithm, key) is not None:
            raise ValueError(f"{key} cannot be used in a study, whose runs must start alike.")
    for key, value in shared.items():
        has_own_design = key == "n_initial" and algorithm.sampling is not None
        is_default = getattr(algorithm, key, NotImplemented) is getattr(Options, key, None)
        if is_default and not has_own_design:
            setattr(algorithm, key, value)
