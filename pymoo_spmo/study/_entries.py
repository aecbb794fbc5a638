"""The problems and algorithms that a suite lists.

An entry is a recipe that any worker can build from. Its digest goes into the keys of its runs, and
covers anything that could change a run, and nothing else.
"""

import ast
import copy
import functools
import hashlib
import importlib
import inspect
import re
import sys
import types
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
import pymoo.problems
from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, StrictBool, model_validator
from pymoo.algorithms.moo import moead, nsga2, nsga3, rvea
from pymoo.core.algorithm import Algorithm
from pymoo.core.problem import Problem
from pymoo.util.ref_dirs import get_reference_directions
from pymoo.util.ref_dirs.reduction import kmeans
from pymoo.util.reference_direction import get_partition_closest_to_points, sample_on_unit_simplex

from pymoo_spmo import __version__, baselines, problems
from pymoo_spmo._problem.named import NamedProblem
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.fingerprint import (
    fingerprint,
    is_library,
    names_in,
    object_parts,
    parts,
    reach_digest,
    source_of,
)
from pymoo_spmo._support.pickling import to_plain
from pymoo_spmo._support.values import keywords_of, one_of, suggestion, whole_number
from pymoo_spmo.algorithm import SPMO
from pymoo_spmo.constants import MAX_EVALUATIONS
from pymoo_spmo.errors import Unsupported
from pymoo_spmo.problems._base import Benchmark, farthest_first
from pymoo_spmo.study._objective import POPULATION, Peer, operators
from pymoo_spmo.study._peers import PEERS

# Each of our algorithms is followed by the names of its rows in the paper's tables.
_OURS: dict[str, tuple[Any, ...]] = {
    "spmo": (SPMO, "SPMO"), "sobol": (baselines.Sobol, "Sobol"),
    "parego": (baselines.ParEGO, "ParEGO", "NParEGO"), "tstch": (baselines.TSTCH, "TS-TCH"),
    "ehvi": (baselines.EHVI, "EHVI", "NEHVI"), "cehvi": (baselines.CEHVI, "C-EHVI"),
    "jes": (baselines.JES, "JES"), "krvea": (baselines.KRVEA,), "moead_ego": (baselines.MOEADEGO,),
}  # fmt: skip
_PYMOOS = {"nsga3": nsga3.NSGA3, "moead": moead.MOEAD, "nsga2": nsga2.NSGA2, "rvea": rvea.RVEA}
_ALGORITHMS = {name: kind for name, (kind, *_) in _OURS.items()} | _PYMOOS | PEERS
# These evaluate the same points whatever references they are told.
_BLIND = (*_PYMOOS.values(), baselines.Sobol, baselines.ParEGO, baselines.TSTCH)
# The globals of a function that count in a key.
_KEYED = (int, float, complex, str, bytes, tuple, np.ndarray, np.generic, types.FunctionType)
# These parts of the package start runs or present their results, and decide none of their points.
_PRESENTING = {"_cli", "_report", "explain", "plots", "study"}


def _checked_references(given: Any) -> Any:
    """Check what a suite's `references` says: one way of telling them, or "hidden" and another."""
    words = list(given) if isinstance(given, list | tuple) else [given]
    for word in words:
        one_of("references", word, ("declared", "shown", "hidden"))
    if isinstance(given, list | tuple) and (len(words) != 2 or words.count("hidden") != 1):
        raise ValueError(f'A list of references must hold "hidden" and one other, not {given!r}.')
    return given


References = Annotated[Any, AfterValidator(_checked_references)]
Count = Annotated[int, Field(strict=True, ge=1), BeforeValidator(to_plain)]
Evaluations = Annotated[Count, Field(le=MAX_EVALUATIONS)]


def design_size(given: Any, n_var: int) -> int:
    """Return the `n_initial` that a number or a formula such as "11d-1" gives for d variables."""
    if not isinstance(given, str):
        return whole_number("n_initial", given)
    if not (found := re.fullmatch(r"(?:(\d+)\*?)?d([+-]\d+)?", given.replace(" ", ""))):
        raise ValueError(f'n_initial must be a number or a formula such as "11d-1", not {given!r}.')
    return int(found[1] or 1) * n_var + int(found[2] or 0)


class Entry(BaseModel, extra="allow"):
    """A table of a suite. Its `name` is a known name, an import path or an object.

    The keys that are not fields go to the constructor, as do those under `options`.
    """

    name: Any
    label: str = ""
    options: dict[str, Any] = {}
    _folder: str  # An import path is looked up here first.

    @model_validator(mode="after")
    def _complete(self, info: Any) -> Self:
        """Gather the constructor's options, and make a label from them if none is given."""
        if not (isinstance(self.name, str | Problem | Algorithm) or callable(self.name)):
            raise ValueError(f"name must be text, not {self.name!r}.")
        self._folder, self.options = info.context, (self.model_extra or {}) | self.options
        if "label" not in self.model_fields_set:
            settings = [f"{key.replace('n_obj', 'm')}={v}" for key, v in self.options.items()]
            references = vars(self).get("references") or ""
            self.label = " ".join([_title(self.name), *settings, str(references)]).strip()
        if not self.label.strip():
            raise ValueError(f"label must be text, not {self.label!r}.")
        return self

    @property
    def found(self) -> Any:
        """The object that the import path leads to, or else the `name` itself."""
        name = self.name
        is_path = isinstance(name, str) and (":" in name or "." in name)
        if is_path and not name.startswith(("pymoo:", *problems.LIBRARIES)):
            return imported(name, self._folder)
        return name

    @property
    def has_objects(self) -> bool:
        """Whether the entry holds more than plain data, so that its digest may vary by release."""
        return repr(to_plain([self.found, self.options])) != repr([self.found, self.options])

    def digest(self) -> str:
        """Return a digest of the recipe, and of the file that it is imported from."""
        found = self.found
        file = "" if found is self.name else _file_digest(found)
        return digest_of([file + digest_of(found), self.options])


class ProblemEntry(Entry):
    """A problem of a suite, with the keys that say how its runs are scored."""

    utopian: Any = None
    scale: Any = None
    ref_point: Any = None
    best: Any = None
    references: References | None = None
    held_out: StrictBool = False
    cost: Any = None
    budget: Evaluations | None = None

    def build(self, seed: int) -> Any:
        """Return a new problem, whose noise has this seed unless the options give another."""
        found, seeded = self.found, {"seed": seed} | self.options
        if isinstance(found, Problem):
            _check_keywords(self.options, None)
            problem = object.__new__(type(found))  # The copy is shallow, since it may hold a pool.
            problem.__dict__.update(found.__dict__)
            if isinstance(problem, Benchmark):
                problem.reseed(seed)
            return problem
        if isinstance(found, str):
            if found not in problems.NAMES and not found.startswith(problems.LIBRARIES):
                return self._from_pymoo(found.removeprefix("pymoo:"))
            _check_keywords(self.options, problems.get_problem)
            return problems.get_problem(found, **seeded)
        _check_keywords(self.options, found)
        problem = found(**seeded if "seed" in keywords_of(found) else self.options)
        if not isinstance(problem, Problem):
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
        _check_keywords(self.options, type(problem))
        return problem


class AlgorithmEntry(Entry):
    """An algorithm of a suite. A slow one may take fewer `seeds` and `problems` than the rest."""

    runs: Path | None = None  # A CSV file of runs that another tool has made.
    published: str | None = None
    seeds: Count | None = None
    problems: Annotated[list[str], Field(min_length=1)] | None = None

    @property
    def kind(self) -> Any:
        """The algorithm's class, a function that makes it or an instance. A file has None."""
        if self.runs is not None:
            return None
        if not isinstance(found := self.found, str):
            return found
        name = found.lower().replace("-", "").replace("/", "").replace("dego", "d_ego")
        if name not in _ALGORITHMS:
            raise ValueError(f"name={found!r} is unknown. {suggestion(name, _ALGORITHMS)}")
        return _ALGORITHMS[name]

    @property
    def published_as(self) -> list[str]:
        """The names that the algorithm's rows may have in a file of published figures."""
        kinds = (self.kind, type(self.kind))
        usual = [name for ours, *names in _OURS.values() if ours in kinds for name in names]
        return usual if self.published is None else [self.published]

    @property
    def ignores_references(self) -> bool:
        """Whether the algorithm evaluates the same points whatever references it is told."""
        return self.kind in _BLIND

    def own_options(self) -> set[str]:
        """Return the names of the options that the entry itself sets."""
        return {*self.options, *(_given_options(self.kind) if isinstance(self.kind, SPMO) else ())}

    def build(self, problem: Any, shared: dict[str, Any], **replaced: Any) -> Any:
        """Return a new algorithm or peer for this problem, with some options `replaced`.

        `shared` has the study's options for our algorithms, which yield to an algorithm's own.
        """
        kind, options = self.kind, self.options | replaced
        if isinstance(options.get("n_initial"), str):
            options["n_initial"] = design_size(options["n_initial"], Space.of(problem).n_free)
        if isinstance(kind, Algorithm):
            _check_keywords(options, None)
            algorithm = copy.deepcopy(kind)
        elif not isinstance(kind, type) or issubclass(kind, SPMO):
            algorithm = kind(**options)
        else:
            known = _check_keywords(options, kind)
            if issubclass(kind, Peer):
                return kind(**options)
            algorithm = kind(**_evolutionary_options(kind, known, problem, options))
        if not isinstance(algorithm, Algorithm) or algorithm.problem is not None:
            raise ValueError("name must give a pymoo Algorithm that is not yet set up.")
        if isinstance(algorithm, SPMO):
            _share_options(algorithm, {k: v for k, v in shared.items() if k not in options})
        return algorithm


def _title(name: Any) -> str:
    """Return what to call a name, a class, a function or an instance in a label."""
    if isinstance(name, Problem):
        return name.name()
    return name if isinstance(name, str) else getattr(name, "__name__", type(name).__name__)


def imported(path: str, folder: str) -> Any:
    """Import `module:name`, `module.name` or `file.py:name`, from `folder` or the current one."""
    module, _, attribute = path.rpartition(":" if ":" in path else ".")
    places = [folder, str(Path.cwd())]
    if module.endswith(".py"):
        module, places = Path(module).stem, [str(Path(folder, module).parent)]
    before = list(sys.path)
    sys.path[:0] = places
    try:
        importlib.invalidate_caches()
        return functools.reduce(getattr, attribute.split("."), importlib.import_module(module))
    finally:
        sys.path[:] = before


def _check_keywords(options: dict[str, Any], target: Any) -> set[str]:
    """Refuse options that a class or function does not name, and return those that it does.

    pymoo's constructors would drop them silently. A `target` of None takes no options.
    """
    if isinstance(target, type):
        known = keywords_of(*(vars(c).get("__init__", object.__init__) for c in target.__mro__))
    elif target is None:
        known = set()
    else:
        known = set(options) if inspect.getfullargspec(target).varkw else keywords_of(target)
    for key in options.keys() - known:
        hint = suggestion(key, known) if known else "An object takes no options."
        raise ValueError(f"the key {key!r} is unknown. {hint}")
    return known


def _share_options(algorithm: Any, shared: dict[str, Any]) -> None:
    """Set those of the study's options that one of our algorithms has left at their defaults."""
    given = _given_options(algorithm)
    for key in given.keys() & {"journal", "initial_data"}:
        raise ValueError(f"{key} cannot be used in a study, whose runs must start alike.")
    for key, value in shared.items():
        has_own_design = key == "n_initial" and "sampling" in given
        if hasattr(algorithm, key) and key not in given and not has_own_design:
            setattr(algorithm, key, value)


@functools.cache
def _directions(n_obj: int, count: int) -> Any:
    """Return pymoo's energy directions, which unlike Das and Dennis's come in any number.

    They start from the points that pymoo would pick, but without its 800 MB table of distances.
    """
    steps = get_partition_closest_to_points(count, n_obj)
    lattice = get_reference_directions("das-dennis", n_obj, n_partitions=steps)
    edges = lattice[(lattice == 0).any(axis=1)]
    drawn = sample_on_unit_simplex(10_000, n_obj, random_state=np.random.default_rng(1))
    pool = np.vstack([edges, drawn])
    start = pool[farthest_first(pool, range(len(edges)), count)]
    start = kmeans(pool, start, n_max_iter=1000, a_tol=1e-4, n_ignore=len(edges))
    return get_reference_directions("energy", n_obj, count, X=start)


def _is_numbers(value: Any) -> bool:
    """Return whether a value is a list of numbers, or of such lists."""
    is_list = isinstance(value, list | tuple) and len(value) > 0
    return is_list and all(isinstance(item, int | float) or _is_numbers(item) for item in value)


def _evolutionary_options(kind: type, known: set[str], problem: Any, given: Any) -> dict[str, Any]:
    """Return the options that set up one of pymoo's algorithms for a small budget."""
    # TOML has lists where pymoo wants arrays.
    options = {k: np.array(v, dtype=float) if _is_numbers(v) else v for k, v in given.items()}
    if "ref_dirs" in known and "ref_dirs" not in options:
        if (m := problem.n_obj) < 2:
            raise Unsupported(f"{kind.__name__} needs at least 2 objectives.")
        count = whole_number("pop_size", options.pop("pop_size", max(POPULATION, m)), least=m)
        options["ref_dirs"] = _directions(m, count).copy()
    if kind not in _PYMOOS.values():
        return options
    varying = operators(problem)
    if kind is moead.MOEAD and "mating" in varying:
        raise Unsupported("pymoo's MOEA/D takes no mixed variables.")
    # MOEA/D's default neighbourhood of 20 would be the whole population.
    sizes = {nsga2.NSGA2: {"pop_size": POPULATION}, moead.MOEAD: {"n_neighbors": 5}}
    return sizes.get(kind, {}) | varying | options


def digest_of(thing: Any) -> str:
    """Return a digest of data and code, in which our objects count by what the user declared."""
    return fingerprint(thing, _key_parts)


def _given_options(algorithm: Any) -> dict[str, Any]:
    """Return the options of one of our algorithms that are not at SPMO's defaults."""
    options, untouched = algorithm.__getstate__()["options"], SPMO()
    return {k: v for k, v in options.items() if v is not getattr(untouched, k, None)}


def _key_parts(thing: Any) -> list[Any] | None:
    """Return what an object consists of in a digest. Only this reads our objects' private state."""
    if isinstance(thing, SPMO):
        ours = thing.__getstate__()["options"] | vars(SPMO())
        own = {k: v for k, v in vars(thing).items() if k not in ours}  # A subclass may add these.
        return [type(thing), _given_options(thing), own, thing.callback, thing.evaluator]
    if isinstance(thing, Benchmark):
        return [thing.name(), {k: v for k, v in object_parts(thing)[1].items() if k[0] != "_"}]
    if isinstance(thing, NamedProblem):
        attributes = thing.__getstate__()["attributes"]
        declared = attributes.pop("_declared").values()  # The order of its names counts.
        in_order = [list(part.items() if isinstance(part, dict) else part) for part in declared]
        return [type(thing), in_order, {k: v for k, v in attributes.items() if k != "cache"}]
    return _source_parts(thing) or parts(thing)


def _source_parts(thing: Any) -> list[Any] | None:
    """Return what the user's function consists of, in a form that every Python gives alike."""
    if isinstance(thing, ast.AST):
        return [
            type(thing).__name__,
            {k: v for k, v in ast.iter_fields(thing) if v not in (None, [])},
        ]
    if isinstance(thing, types.CodeType) and (source := source_of(thing)):
        return [ast.parse(source)]
    if isinstance(thing, types.FunctionType) and not is_library(thing):
        named = {name: thing.__globals__.get(name) for name in names_in(thing.__code__)}
        read = {name: value for name, value in named.items() if isinstance(value, _KEYED)}
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, cells, read]
    return None


def reach_of(*entries: Entry) -> list[str]:
    """Return a digest of all the code and data that the entries reach, after what it holds for.

    It sees more than a key does. Unlike a key it varies between versions, and with mutable state.
    """

    def own_parts(thing: Any) -> list[Any] | None:
        return _key_parts(thing) if isinstance(thing, SPMO | Benchmark | NamedProblem) else None

    digest = reach_digest([[entry.found, entry.options] for entry in entries], own_parts)
    return [f"{sys.implementation.cache_tag} {__version__}", digest]


def _file_digest(found: Any) -> str:
    """Return a digest of the file that defines an object, or "" if that is a library's."""
    kind = found if isinstance(found, type | types.FunctionType) else type(found)
    file = getattr(inspect.getmodule(kind), "__file__", None)
    if file is None or is_library(kind):
        return ""
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()


def code_of(algorithm: Any) -> str | None:
    """Return a digest of our code behind an algorithm, or None if it is all a library's.

    A saved run with another digest is stale.
    """
    if isinstance(algorithm, Peer | SPMO):
        return _code_digest(of_peers=isinstance(algorithm, Peer))
    return None


@functools.cache
def _code_digest(of_peers: bool) -> str:
    """Return a digest of the peers' code, or of all the package but what presents results."""
    root = Path(__file__).parents[1]
    files = [f for f in root.rglob("*.py") if f.relative_to(root).parts[0] not in _PRESENTING]
    if of_peers:
        files = [Path(inspect.getfile(kind)) for kind in (Peer, PEERS["cobyqa"])]
    sources = b"".join(file.read_bytes().replace(b"\r\n", b"\n") for file in sorted(files))
    return hashlib.sha256(sources).hexdigest()[:16]
