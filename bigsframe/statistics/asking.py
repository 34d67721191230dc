"""How a public function asks for its estimand, so that ``svyby`` and planning can too."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from bigsframe.caveats import remembering
from bigsframe.design.design import Design, prepared
from bigsframe.errors import BigsError, check_option
from bigsframe.results.result import Result
from bigsframe.statistics.estimand import Estimand
from bigsframe.statistics.estimation import estimate
from bigsframe.weighting.names import Weights

Variables = str | Sequence[str]
Ask = Callable[..., Estimand]  # of the variables, the survey, na_rm and by
Public = TypeVar("Public", bound=Callable[..., Result])


@dataclass(frozen=True)
class _Offered:
    function: Callable[..., Result]
    ask: Ask
    needs: tuple[str, ...]


_OFFERED: dict[str, _Offered] = {}


def asks_for(ask: Ask, *needs: str) -> Callable[[Public], Public]:
    """Offer a function as a ``statistic=``. ``needs`` are the further arguments of its ``ask``."""

    def offer(function: Public) -> Public:
        _OFFERED[function.__name__] = _Offered(function, ask, needs)
        return function

    return offer


def answer(
    ask: Ask, x: Any, design: Design, weights: Weights, gamma: float | None, na_rm: bool
) -> Result:
    ready = prepared(design, weights, gamma)
    with remembering() as caveats:
        estimand = ask(x, ready.survey, na_rm)
    return Result(estimate(replace(estimand, caveats=caveats), ready))


def read_statistic(statistic: Any, **extras: Any) -> Ask:
    """What builds the estimand for a function that was offered, or for its name."""
    options = {name: each for name, each in _OFFERED.items() if set(each.needs) <= set(extras)}
    name = next((name for name, each in _OFFERED.items() if each.function is statistic), statistic)
    offered = options[check_option("statistic", name, sorted(options))]
    given = {key: value for key, value in extras.items() if value is not None}
    if set(given) != set(offered.needs):
        expected = " and ".join(offered.needs) or "no " + " or ".join(extras)
        raise BigsError(f"Expected {expected} with {name}; found {' and '.join(given) or 'none'}.")
    return partial(offered.ask, **given)
