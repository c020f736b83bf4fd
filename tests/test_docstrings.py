"""Public docstrings follow numpydoc: each parameter, result and attribute has a type and a text."""

import dataclasses
import inspect
import re

import pytest

import matdecorr as md

CLASSES = [md.Decorrelator, md.TSPCA, md.simulate.Simulation]
MODULES = [md.simulate, md.metrics, md.plot]


def own_members(kind):
    """The public members that this package defines, and not scikit-learn."""
    for name, member in inspect.getmembers(kind):
        code = member.fget if isinstance(member, property) else member
        if name[0] != "_" and getattr(code, "__module__", "").startswith("matdecorr"):
            yield name, member


MEMBERS = {f"{k.__name__}.{name}": member for k in CLASSES for name, member in own_members(k)}
PROPERTIES = {name: member for name, member in MEMBERS.items() if isinstance(member, property)}
FUNCTIONS = {
    name: member
    for name, member in {
        **MEMBERS,
        **{name: getattr(md, name) for name in ("lag_moment", "max_cross_correlation")},
        **{f"{m.__name__}.{name}": getattr(m, name) for m in MODULES for name in m.__all__},
    }.items()
    if inspect.isfunction(member)
}


def entries(item, section):
    """The heading line of each entry in a section, checking that a text follows it."""
    found = re.search(rf"^{section}\n-+\n(.*?)(\n\n|\Z)", inspect.getdoc(item), re.M | re.S)
    lines = found[1].splitlines() if found else []
    for line, following in zip(lines, [*lines[1:], ""], strict=False):
        if not line.startswith(" "):
            assert following.startswith("    "), f"{line!r} has no description"
            assert "ndarray" not in line or "shape" in line or "list" in line, line
            yield line


def typed_names(item, section):
    pairs = [line.split(" : ") for line in entries(item, section)]
    assert all(len(pair) == 2 for pair in pairs), pairs
    return [name for names, _ in pairs for name in names.split(", ")]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_gives_its_parameters_and_its_result(name):
    function = FUNCTIONS[name]
    parameters = [each for each in inspect.signature(function).parameters if each != "self"]
    assert typed_names(function, "Parameters") == parameters
    assert list(entries(function, "Returns"))


@pytest.mark.parametrize("name", PROPERTIES)
def test_an_attribute_is_annotated_and_gives_its_type(name):
    getter = PROPERTIES[name].fget
    assert "return" in getter.__annotations__
    assert re.fullmatch(r"[^:]+: [A-Z].*\.", getter.__doc__)


@pytest.mark.parametrize("kind", CLASSES)
def test_a_class_lists_its_options_and_attributes(kind):
    if dataclasses.is_dataclass(kind):
        attributes = [field.name for field in dataclasses.fields(kind)]
    else:
        assert typed_names(kind, "Parameters") == list(inspect.signature(kind).parameters)
        attributes = [name for name, member in own_members(kind) if isinstance(member, property)]
    assert sorted(typed_names(kind, "Attributes")) == sorted(attributes)
