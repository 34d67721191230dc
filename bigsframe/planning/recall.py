"""How a total would change if respondents forgot links: ``recall_curve``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from bigsframe.arrays import Array
from bigsframe.design.design import Design, survey_of
from bigsframe.design.prepared import Prepared
from bigsframe.display import estimate_plots
from bigsframe.display.canvas import Axes
from bigsframe.display.summary import Summarised, Summary
from bigsframe.errors import BigsError, UnsupportedError, is_number, one_or_several
from bigsframe.graph.graph import Graph
from bigsframe.planning import study
from bigsframe.results.result import Result
from bigsframe.sampling.schemes.scheme import Scheme
from bigsframe.statistics.estimation import estimate
from bigsframe.weighting.constant import Constant

_USUAL = (1, 0.9, 0.8, 0.7, 0.6, 0.5)


@dataclass(frozen=True, eq=False, repr=False)
class RecallCurve(Summarised):
    """A total against the assumed recall, as :func:`recall_curve` returns it.

    Examples
    --------
    >>> import bigsframe as bf
    >>> design = bf.svydesign(bf.datasets.four_units().observe([2, 3]), fpc=4)
    >>> list(bf.recall_curve("y ~ 1", design).to_frame())
    ['recall', 'estimate', 'se', 'lower', 'upper']
    """

    _table: pd.DataFrame
    _subject: str
    _notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """A row per ``recall``: the ``estimate``, its ``se`` and its 95% interval."""
        return self._table.copy()

    def summary(self) -> Summary:
        """That table, with what it assumes."""
        names = {"estimate": "Estimate", "se": "SE", "lower": "2.5%", "upper": "97.5%"}
        table = self._table.set_index("recall").rename(columns=names)
        return Summary(f"Total of {self._subject}, if links were forgotten", (), table, self._notes)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the curve with its interval, and return the matplotlib Axes.

        Examples
        --------
        >>> import bigsframe as bf
        >>> design = bf.svydesign(bf.datasets.four_units().observe([2, 3]), fpc=4)
        >>> ax = bf.recall_curve("y ~ 1", design).plot()
        """
        return estimate_plots.recall_curve(self._table.sort_values("recall"), self._subject, ax)


def recall_curve(formula: str, design: Design, recall: Any = None) -> RecallCurve:
    r"""Show how the multiplicity estimate of a total would change if respondents forgot links.

    Each row is unbiased if every link that the sample itself did not reveal was reported with
    that probability, independently. The data cannot tell which row is right.

    Parameters
    ----------
    formula : str
        One numeric total.
    design : Design
        A drawn sample, with reported links or multiplicities. Any adjustment is done again.
    recall : float or list of float, optional
        Probabilities from 0.5 to 1; by default 1 down to 0.5 in steps of 0.1.

    Returns
    -------
    RecallCurve

    See Also
    --------
    Multiplicity : The estimator, when every link is reported.

    Notes
    -----
    Let that probability be :math:`\rho`. For a motif with :math:`h` links that the sample revealed,
    and :math:`k` known in all, the share

    .. math::

        g = \int_0^1 t^{h - 1} \Big(1 - \frac{1 - t}{\rho}\Big)^{k - h} dt

    has mean one over the true multiplicity. Standard errors treat it as a constant weight. The
    correction is this package's own.

    References
    ----------
    Birnbaum, Z. W. and Sirken, M. G. (1965). Design of sample surveys to estimate the prevalence of
    rare diseases: three unbiased estimates. *Vital and Health Statistics*, series 2, no. 11.

    Examples
    --------
    >>> import bigsframe as bf, pandas as pd
    >>> design = bf.svydesign(pd.DataFrame({"ways": [1, 2]}), fpc=16, multiplicity="ways")
    >>> bf.recall_curve("~1", design, [1, 0.8]).to_frame()["estimate"].round(9).tolist()
    [12.0, 11.0]
    """
    survey = survey_of(design)
    survey.require_sample()
    graph = survey.graph
    probabilities: list[Any] = list(_USUAL) if recall is None else one_or_several(recall)
    if not probabilities or not all(is_number(p) and 0.5 <= p <= 1 for p in probabilities):
        raise BigsError(
            f"Expected recall from 0.5 to 1, such as [1, 0.8]; found {recall!r:.80}. Below 0.5 the "
            "correction swings between large positive and negative values."
        )
    if graph.is_share or not graph.shares_weights or survey.scheme.units_depend_on_sample:
        raise UnsupportedError(
            "recall_curve needs links or multiplicities that respondents reported; found a design "
            "without them. For a row per interview, give svydesign multiplicity=."
        )
    estimand, rows = study.single(study.asker(formula, "svytotal")(survey), "recall_curve"), []
    notes = {
        "Each link that the sample did not reveal is taken to be reported with the probability "
        "shown, independently. The data cannot tell that probability.": None
    }
    for probability in probabilities:
        result = Result(estimate(estimand, Prepared(survey, _Recalled(float(probability)))))
        rows.append([probability, result.estimate, result.se, *result.confint().iloc[0]])
        notes |= dict.fromkeys(result.notes if len(rows) == 1 else [])
    table = pd.DataFrame(rows, columns=["recall", "estimate", "se", "lower", "upper"], dtype=float)
    subject = "motifs" if estimand.labels.index[0] == "count" else str(estimand.labels.index[0])
    return RecallCurve(table, subject, tuple(notes))


@dataclass(frozen=True)
class _Recalled(Constant):
    """Shares whose mean, over what is forgotten, is one over the true multiplicity."""

    recall: float

    @property
    def _label(self) -> str:
        return f"multiplicity, with recall {self.recall:g}"

    def _shares(self, graph: Graph, scheme: Scheme) -> Array:
        hits = np.maximum(graph.per_motif(graph.used_links(graph.responded)), 1)
        known = np.nan_to_num(graph.multiplicity, nan=1)
        whole, part = np.divmod(np.maximum(known, hits), 1)
        # Interpolating count × share keeps a fractional count's share at 1/count for full recall.
        below, above = (k * self._share(k, hits) for k in (whole, whole + 1))
        scaled = below + part * (above - below)
        # A share of exactly zero would drop a respondent from a later fit of response rates.
        scaled[scaled == 0] = np.finfo(float).eps
        return (scaled / graph.multiplicity)[graph.links.motif]

    def _share(self, known: Array, hits: Array) -> Array:
        """The integral of a polynomial, which Gauss's rule takes exactly."""
        which, pairs = pd.factorize(known + 1j * hits)
        nodes, weights = scipy.special.roots_legendre(int(known.max(initial=0)) // 2 + 1)
        t, k, h = (nodes + 1) / 2, pairs.real[:, None], pairs.imag[:, None]
        return ((t ** (h - 1) * (1 - (1 - t) / self.recall) ** (k - h)) @ weights / 2)[which]
