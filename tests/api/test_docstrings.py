import doctest
import inspect
import re
import subprocess
import sys
from functools import cached_property
from importlib import import_module

import pytest

import bids_psyclass
from tests.datasets import ROOT

#: The names of the Python reference. A name with a module is a class that a public function returns.
API = [
    name if "." in name.partition(".")[2] else name.partition(".")[2]
    for name in re.findall(r"\.\. auto\w+:: ([\w.]+)", (ROOT / "docs/api.md").read_text())
]


def api_object(name):
    module, _, attribute = name.rpartition(".")
    return getattr(import_module(module) if module else bids_psyclass, attribute)


def members(name, thing):
    """Find a module's public classes, or the public methods and properties that this package gives a class."""
    if inspect.ismodule(thing):
        return {f"{name}.{member}": getattr(thing, member) for member in thing.__all__}
    bases = [base for base in getattr(thing, "__mro__", ()) if base.__module__.startswith("bids_psyclass")]
    found = {member: getattr(thing, member, None) for base in bases for member in vars(base) if member[0] != "_"}
    # scikit-learn adds methods such as `set_fit_request` to an estimator's class.
    return {
        f"{name}.{member}": value
        for member, value in found.items()
        if isinstance(value, property | cached_property)
        or (inspect.isfunction(value) and value.__module__.startswith("bids_psyclass"))
    }


def parameters(thing):
    """List a function's or a constructor's parameters, without `self`."""
    return [item for item in inspect.signature(thing).parameters.values() if item.name != "self"]


def sections(thing):
    """Split a numpydoc docstring by its headings. The text before the first has an empty one."""
    summary, *rest = re.split(r"(?m)^([A-Z][\w ]+)\n-{3,}\n", inspect.getdoc(thing) or "")
    return {heading: text.strip("\n") for heading, text in zip(["", *rest[::2]], [summary, *rest[1::2]], strict=True)}


def entries(section):
    """Split a section such as Parameters into each entry's first line and its description."""
    return [(head, " ".join(text.split())) for head, text in re.findall(r"(?m)^(\S.*)((?:\n(?: .*|$))*)", section)]


def documented(name):
    """The functions, methods and constructors under one name of the reference."""
    thing = api_object(name)
    found = {name: thing} if "." not in name and name != "PsyclassError" else {}
    found |= members(name, thing)
    for member_name, member in list(found.items()):
        found |= members(member_name, member)
    return {key: value for key, value in found.items() if callable(value)}


def test_the_reference_has_every_public_name():
    assert {name for name in API if "." not in name} == set(bids_psyclass.__all__) - {"__version__"}


@pytest.mark.parametrize("name", API)
def test_a_docstring_documents_exactly_the_parameters(name):
    for key, thing in documented(name).items():
        heads = [head.partition(" : ")[0] for head, _ in entries(sections(thing).get("Parameters", ""))]
        listed = [part.strip("* ") for head in heads for part in head.split(",")]
        assert sections(thing)[""] and listed == [item.name for item in parameters(thing)], key


@pytest.mark.parametrize("name", [name for name in API if "." not in name and name != "PsyclassError"])
def test_a_public_name_has_an_example_and_a_function_says_what_it_returns(name):
    thing = api_object(name)
    for part in members(name, thing).values() if inspect.ismodule(thing) else [thing]:
        examples = doctest.DocTestParser().get_examples(sections(part)["Examples"])
        assert [compile(example.source, name, "exec") for example in examples]
        assert inspect.isclass(part) or "Returns" in sections(part)


def test_importing_the_package_loads_no_numpy_and_cleaning_no_pytorch():
    code = (
        "import sys, bids_psyclass as bp; dir(bp); assert 'numpy' not in sys.modules and not hasattr(bp, 'cleen');"
        "from bids_psyclass import clean; assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
