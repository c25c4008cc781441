"""Matches a call's arguments to the parameters that it may have."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from qopula.language.diagnostics import Findings, ModelError, already_reported, mistake
from qopula.language.syntax import Broken, Call, Name, Node
from qopula.model.spelling import choices, listing, shorten, suggestion

# Other tools' names for an argument, which are too far from ours for a spelling match.
_SYNONYMS = {
    "sd": ("std", "stdev", "stddev", "sigma", "scale"),
    "mean": ("mu", "loc", "average"),
    "rate": ("lambda", "lam", "mean"),
    "shape": ("alpha", "k", "xi"),
    "df": ("nu", "dof"),
    "low": ("min", "a"),
    "high": ("max", "b"),
    "probs": ("p", "weights", "probabilities"),
    "attach": ("deductible", "retention", "excess"),
    "tau": ("kendall",),
}


def as_call(node: Node, what: str, example: str) -> Call:
    """A bare name counts as a call without arguments."""
    if isinstance(node, Call):
        return node
    if isinstance(node, Name):
        return Call(node.span, node, ())
    if isinstance(node, Broken):
        raise already_reported()
    raise mistake(node.span, f"expected {what}", f"write, for example, `{example}`")


def known_family(call: Call, what: str, names: Sequence[str], synonyms: Mapping[str, str]) -> str:
    word = call.function.word
    if word not in names:
        message = f"there is no {what} `{shorten(call.function.name)}`"
        raise mistake(call.function.span, message, choices(synonyms.get(word, word), names))
    return word


def bind(
    call: Call,
    findings: Findings,
    positional: Sequence[str],
    *,
    named: Sequence[str] = (),
    required: Sequence[str] = (),
) -> dict[str, Node]:
    """The arguments by parameter. Those that fit none are reported and left out."""
    function, known = call.function.word, [*positional, *named]
    takes = f"`{function}` takes {listing(known) or 'no arguments'}"
    bound: dict[str, Node] = {}
    after_name, before = False, findings.failures
    for index, argument in enumerate(call.arguments):
        with findings.attempt():
            if argument.name is not None:
                after_name, key = True, argument.name.word
                if key not in known:
                    raise _unknown(argument.name, function, known, takes)
            elif after_name or index >= len(positional):
                start = argument.span.start
                text = argument.span.source.text[start - 2 : start + 1]
                if text[:1].isdigit() and text[1:2] == "," and text[2:].isdigit():
                    takes = "write thousands as 50_000, and decimals with a point, as 0.5"
                problem = "needs a name" if after_name else "is one too many"
                raise mistake(argument.span, f"this argument {problem}", takes)
            else:
                key = positional[index]
            if key in bound:
                raise mistake(argument.span, f"`{key}` is given twice", "remove one of them")
            bound[key] = argument.value
    if missing := [key for key in required if key not in bound]:
        if findings.failures > before:
            raise already_reported()
        raise mistake(call.span, f"`{function}` needs {listing(missing)}", takes)
    return bound


def _unknown(name: Name, function: str, known: Sequence[str], takes: str) -> ModelError:
    meant = next((key for key in known if name.word in _SYNONYMS.get(key, ())), name.word)
    message = f"`{function}` has no argument `{shorten(name.name)}`"
    return mistake(name.span, message, suggestion(meant, known) or takes)
