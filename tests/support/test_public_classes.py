"""A public class shows its source, and its instances pickle under its public name."""

import copy
import importlib
import inspect
import pickle
from pathlib import Path

import cloudpickle
import dill
import pytest
from released_problems import Labelled
from releases import V0_2, stored

import pymoo_spmo
from pymoo_spmo import JournalError, Range

PACKAGE = Path(pymoo_spmo.__file__).parent
MODULES = [pymoo_spmo] + [
    importlib.import_module(f"pymoo_spmo.{path.stem}")
    for path in sorted(PACKAGE.glob("[a-z]*"))
    if path.suffix in ("", ".py")
]
CLASSES = {
    f"{module.__name__}:{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if isinstance(getattr(module, name), type)
}


class OwnError(JournalError):
    pass


def names_a_private_module(data):
    prefixes = (f"{module.__name__}._".encode() for module in MODULES)
    return any(prefix in data for prefix in prefixes)


@pytest.mark.parametrize("name", CLASSES)
def test_the_source_is_found(name):
    kind = CLASSES[name]
    assert f"class {kind.__name__}" in inspect.getsource(kind)
    assert Path(inspect.getfile(kind)).is_relative_to(PACKAGE)


@pytest.mark.parametrize("name", CLASSES)
def test_an_instance_is_pickled_under_the_public_name(name, monkeypatch):
    kind = CLASSES[name]
    monkeypatch.setattr(kind, "__getstate__", lambda self: None)  # it is not initialised
    data = pickle.dumps(kind.__new__(kind))
    assert not names_a_private_module(data)
    assert type(pickle.loads(data)) is kind


@stored("*.pickle")
def test_whatever_users_store_names_no_private_module(release, name):
    assert not names_a_private_module(pickle.dumps(release.unpickled(name)))


@pytest.mark.parametrize("protocol", [2, pickle.HIGHEST_PROTOCOL])
@pytest.mark.parametrize("module", [pickle, dill, cloudpickle])
def test_subclasses_and_exceptions_with_every_pickler(module, protocol):
    error = JournalError("in use", 2)
    error.spmo_result = V0_2.unpickled("result_named")
    things = [error, OwnError("mine"), Labelled(batch_size=3), Range(1, 2)]
    data = module.dumps(things, protocol)
    assert not names_a_private_module(data)
    for copies in (module.loads(data), copy.deepcopy(things), list(map(copy.copy, things))):
        assert list(map(type, copies)) == list(map(type, things))
        assert (copies[0].args, len(copies[0].spmo_result.pop)) == (("in use", 2), 12)
        assert (copies[1].args, copies[2].batch_size, copies[3]) == (("mine",), 3, Range(1, 2))
