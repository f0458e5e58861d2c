"""Every name, argument and flag that was ever public still is. Run this file to add new ones to api.txt."""

import argparse
import ast
import dataclasses
import inspect
from pathlib import Path

import pytest

import xglistin
from xglistin.cli.arguments import parser

LIST = Path(__file__).with_name("api.txt")


def signature(function):
    def plain(p):
        literal = p.default is p.empty or type(p.default) in (type(None), bool, int, float, str, tuple)
        return p.replace(annotation=p.empty, default=p.default if literal else ...)

    return str(inspect.Signature([plain(p) for p in inspect.signature(function).parameters.values()]))


def describe(name, thing):
    if inspect.ismodule(thing):
        for member in thing.__all__:
            yield from describe(f"{name}.{member}", getattr(thing, member))
    elif inspect.isclass(thing):
        yield name, signature(thing) if dataclasses.is_dataclass(thing) else ""
        for base in (base for base in thing.__mro__ if base.__module__.startswith("xglistin")):
            for member in (member for member in vars(base) if not member.startswith("_")):
                value = getattr(thing, member)
                yield f"{name}.{member}", signature(value) if inspect.isroutine(value) and callable(value) else ""
    else:
        yield name, signature(thing) if inspect.isfunction(thing) else ""


def public():
    found = dict(describe("xglistin", xglistin))
    (commands,) = (action for action in parser()._actions if isinstance(action, argparse._SubParsersAction))
    for command, sub in commands.choices.items():
        found |= {f"xglistin {command} {flag}": "" for action in sub._actions for flag in action.option_strings}
    return found


def listed():
    return {name: mark + rest for name, mark, rest in (line.partition("(") for line in LIST.read_text().splitlines())}


def parameters(text):
    """Return each parameter's position (None if it goes by keyword only) and its default (None if it has none)."""
    args = ast.parse(f"def f{text or '()'}: ...").body[0].args
    defaults = [None] * (len(args.args) - len(args.defaults)) + args.defaults + args.kw_defaults
    places = [*range(len(args.args)), *[None] * len(args.kwonlyargs)]
    named = zip(args.args + args.kwonlyargs, places, defaults, strict=True)
    return {a.arg: (place, d and ast.unparse(d)) for a, place, d in named} | ({"**": (None, "")} if args.kwarg else {})


def still_works(old, new):
    old, new = parameters(old), parameters(new)
    kept = all(
        name in new and place in (None, new[name][0]) and default in (None, new[name][1])
        for name, (place, default) in old.items()
    )
    return kept and all(default is not None for name, (_, default) in new.items() if name not in old)


@pytest.mark.parametrize(
    ("new", "works"),
    [
        ("(a, b=1, c=2, d=3)", True),
        ("(a=0, b=1, *, c=2)", True),
        ("(a, x=0, b=1, *, c=2)", False),
        ("(a, b=2, *, c=2)", False),
        ("(a, b=1)", False),
        ("(a, b=1, *, c=2, d)", False),
    ],
)
def test_what_counts_as_a_break(new, works):
    assert still_works("(a, b=1, *, c=2)", new) == works


def test_nothing_public_has_broken():
    now = public()
    assert [name for name, old in listed().items() if name not in now or not still_works(old, now[name])] == []


def test_everything_public_is_listed():
    assert listed() == public(), f"run python {__file__}"


def test_the_manual_has_every_function_and_class():
    page = (Path(__file__).parents[2] / "docs/api.md").read_text("utf8")
    for module in ("xglistin.design", "xglistin.simulate", "xglistin.plot", "xglistin.datasets"):
        assert f"automodule:: {module}\n" in page
    things = [name for name in xglistin.__all__ if callable(getattr(xglistin, name))]
    assert [name for name in things if f":: {name}\n" not in page] == []


if __name__ == "__main__":
    test_nothing_public_has_broken()
    LIST.write_text("".join(f"{name}{text}\n" for name, text in sorted(public().items())))
