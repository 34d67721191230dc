"""Means, medians and their like inside a formula, which know nothing of the weights."""

from __future__ import annotations

import ast

from bigsframe.caveats import warn
from bigsframe.errors import BiasWarning
from bigsframe.formulas.syntax import called, variables

_RANKS = {"qcut", "rank"}
_SUMMARIES = {"mean", "average", "median", "quantile", "percentile", "std", "var", "sum", *_RANKS}
_WITHIN_ROWS = {"groupby", "rolling", "expanding"}


def warn_of_summaries(tree: ast.expr, text: str, *, may_centre: bool = False) -> None:
    """With ``may_centre``, as for a predictor, one that only shifts or scales is harmless."""
    found = [node for node in ast.walk(tree) if _summary(node)]
    if may_centre:
        tests = [node for node in ast.walk(tree) if isinstance(node, ast.Compare)]
        compared = {part for test in tests for part in ast.walk(test)}
        found = [node for node in found if node in compared or _summary(node) in _RANKS]
    if found:
        warn(
            f"The {_summary(found[0])} in {text!r} is of the table's rows, unweighted, and is "
            "taken as fixed. For the population's, estimate it first with svymean or svyquantile, "
            'and write the number in, as in f"I(y < {median.estimate})".',
            BiasWarning,
        )


def _summary(node: ast.AST) -> str | None:
    """The name of the summary that a node takes over a whole column."""
    if not isinstance(node, ast.Call) or not isinstance(node.func, ast.Attribute):
        return None
    name = node.func.attr.removeprefix("nan")
    if name not in _SUMMARIES or any(k.arg in ("axis", "weights") for k in node.keywords):
        return None
    is_function = called(node).startswith(("np.", "pd.")) and bool(node.args)
    subject = node.args[0] if is_function else node.func.value
    is_within = any(getattr(part, "attr", None) in _WITHIN_ROWS for part in ast.walk(subject))
    is_across = isinstance(subject, ast.List | ast.Tuple)
    return name if variables(subject) and not (is_within or is_across) else None
