import doctest
import inspect
import subprocess
import sys

import pytest

import bids_psyclass
from docs.generate import API, api_object, entries, members, parameters, sections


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
