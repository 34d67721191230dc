"""Selection by response propensities that are known, or fitted by classes or a logistic model.

A *case* is what responds or refuses: a row, or a whole cluster of rows.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd
import scipy

from bigsframe.arrays import (
    Array,
    Matrix,
    Sparse,
    dense,
    divide,
    row_slices,
    scale_columns,
    scale_rows,
    times,
)
from bigsframe.caveats import Caveat
from bigsframe.chain.carried import Derivatives
from bigsframe.chain.influence import Influence
from bigsframe.chain.phase import (
    MOST_FOLLOWED,
    Phase,
    Selection,
    is_far_along,
    products_less_variance,
)
from bigsframe.chain.point import Point, Step, Unchanged
from bigsframe.chain.regression import cross_product, solve_cross
from bigsframe.codes import compress, representatives, sum_by
from bigsframe.errors import BigsError, VarianceWarning, first_few
from bigsframe.pairs.forms import Form, Squares, Sum
from bigsframe.progress import iterations
from bigsframe.sparse import membership
from bigsframe.tokens import token_of

_MOST_STEPS = 100
_NOBODY = 1e-7  # a fitted propensity on its way to zero
_MOST_LEVERAGE = 0.5  # that of a class of two respondents
_SMALL_CLASS = 5  # respondents
_NOTABLE_SHARE = 0.25  # of the respondents
_FAR_ALONG = (
    f"After more than {MOST_FOLLOWED} phases, or as many sharings that mix weights, the variance "
    "of further nonresponse takes rows from different households of the wave before as unrelated."
)


@dataclass(frozen=True, eq=False)
class Clusters:
    """Rows that respond together."""

    code: Array  # per row
    inner: Array  # per row: its cluster's weight over its own
    are_motifs: bool  # each is one motif of a graph, whose members have one weight


@dataclass(frozen=True, eq=False)
class Response(Step):
    heading = "Nonresponse"
    is_by_person = True  # a person who refuses one interview refuses all the others

    flag: str
    noun: str
    ids: pd.Index
    responded: Array  # per row, as are the next two
    eligible: Array
    lacking: Array  # the flag, a predictor or the propensity is missing
    clusters: Clusters | None = None
    known: Array | None = None  # the propensities
    matrix: Matrix | None = None  # or what they are fitted to
    classes: pd.Index | None = None  # where that matrix marks each row's class
    has_screening: bool = False  # eligible= was given

    @property
    def left_out(self) -> Array:
        return self.lost | ~self.eligible

    @property
    def lost(self) -> Array:
        return ~self.responded & ~self.lacking & self.eligible

    def is_random(self, used: Array) -> bool:
        is_uncertain = self.lost if self.known is None else self.eligible & (self.known < 1)
        return bool((used & is_uncertain).any())

    def apply(self, before: Point) -> Point:
        has_weight = before.weights != 0
        lacking = before.rows[(self.lacking & self.eligible)[before.rows] & has_weight]
        if len(lacking):
            raise BigsError(
                f"Expected the flag and the variables of the nonresponse model for all sampled "
                f"{self.noun}; found missing values for {first_few(self.ids[lacking])}."
            )
        found = Responding(self, before, has_weight & self.eligible[before.rows])
        found.caveats[:0] = map(Caveat, found.rates())
        if (found.factors == 1)[has_weight].all():
            return Unchanged(before, found.caveats[0].text)
        return found


class Responding(Phase):
    """The respondents, weighted by one over their response propensity."""

    step: Response

    def __init__(self, step: Response, before: Point, asked: Array) -> None:
        self.step, self._asked = step, asked
        rows = np.flatnonzero(asked)
        case, count = np.arange(len(rows)), len(rows)
        if step.clusters is not None:
            case, count = compress(step.clusters.code[before.rows[rows]])
        self._case = np.full(len(asked), count)  # a spare case holds the rows that were not asked
        self._case[rows] = case
        self._members = membership(self._case, count + 1).T.tocsr()[:count]  # cases by rows
        self._first = rows[representatives(case, count)]
        self._table_rows = before.rows[self._first]
        self._responded = step.responded[self._table_rows]
        self._x = None if step.matrix is None else step.matrix[self._table_rows]
        self._part = self._parts_of_case_weight(before)
        self._weights = self.case_weights(before.weights)
        self._propensity = self._propensities(self._weights)
        self.is_fitted = self._x is not None and not self._responded.all()
        self.is_random = bool((self._propensity < 1).any() or not self._responded.all())
        self.keeps_expectation = bool(step.eligible.all())
        super().__init__(before, self._factors(self._propensity))
        if self.is_fitted and step.classes is not None:
            self.caveats += self._on_small_classes()
        if self.is_random and is_far_along(before) and not self._has_exact_term(before):
            self.caveats.append(Caveat(_FAR_ALONG))

    def _has_exact_term(self, before: Point) -> bool:
        return self._x is None and self.step.clusters is None and before.phase_weights is not None

    def contents(self) -> tuple[object, ...]:
        """The same rows, weighted for in the same way, however the two calls were spelled."""
        model: Matrix = self._propensity if self._x is None else self._x
        if self.step.classes is not None:
            model = pd.factorize(self._class)[0]
        return self._case, self._responded, self._part, model

    @cached_property
    def selection(self) -> Selection | None:
        if self._responded.all():
            return None
        lost = self.rows[self._asked & self.step.lost[self.rows]]
        return Selection(self.step.flag, self.step.ids, token_of(lost))

    def _parts_of_case_weight(self, before: Point) -> Array:
        """A case's weight in the fit is the sum of these times its rows' weights."""
        part = self._asked / np.bincount(self._case)[self._case]
        if self.step.clusters is not None:
            part = np.where(self._asked, part * self.step.clusters.inner[before.rows], 0)
            if not self.step.clusters.are_motifs:
                return part
        if before.multiplicity is not None:  # some are blank, so none is used
            part = part * before.multiplicity
        return part

    def case_weights(self, weights: Array) -> Array:
        return self._members @ (self._part * weights)

    def _propensities(self, weights: Array) -> Array:
        x, step = self._x, self.step
        if x is None:
            return cast(Array, step.known)[self._table_rows]
        if step.classes is None:
            propensity = _logistic(x, self._responded, weights)
        else:
            propensity = x @ divide(x.T @ (weights * self._responded), x.T @ weights, 1)
        nobody = (propensity < _NOBODY) & (weights != 0)
        if nobody.any():
            where = f"among those like {first_few(step.ids[self._table_rows[nobody]])}"
            if step.classes is not None:
                where = f"in class {first_few(step.classes[x.T @ nobody > 0])}"
            raise BigsError(
                f"Expected some respondents in every class, in the sample and in any replicate; "
                f"found none {where}, so nobody represents them. Merge classes or drop a term. If "
                "only a replicate lacks them, leave out replicates; or, if the class has "
                'respondents in two primary sampling units, use type="jackknife".'
            )
        return propensity

    def _by_row(self, by_case: Array) -> Array:
        return np.append(by_case, 0)[self._case]

    def _factors(self, propensity: Array) -> Array:
        return self._by_row(self._responded * divide(1, propensity))

    def factors_for(self, total: Array) -> Array:
        if not self.is_fitted:
            return self.factors
        return self._factors(self._propensities(self.case_weights(total)))

    @cached_property
    def _information(self) -> Matrix:
        p = self._propensity
        return cross_product(cast(Matrix, self._x), self._weights * p * (1 - p))

    def _less_fit(self, after: Derivatives, by_case: Array) -> Derivatives:
        """R y/p less ``by_case`` times x b, where b is the regression that fitting p amounts to."""
        if not self.is_fitted:
            return after.scaled(self.factors)
        x = cast(Matrix, self._x)
        totals = scale_columns(self._members, self.weights) @ after.by_weight.columns
        right = dense(scale_rows(x, 1 - self._propensity).T @ totals)
        regressors = times(scale_rows(self._members.T, self._part), scale_rows(x, by_case))
        return after.scaled(self.factors).less(regressors, solve_cross(self._information, right))

    def backward(self, after: Derivatives, place: int = 0) -> Derivatives:
        return self._less_fit(after, self._responded - self._propensity)

    def residuals(self, after: Derivatives) -> Influence:
        return self._less_fit(after, 1.0 * self._responded).by_count

    @cached_property
    def _missing(self) -> Form:
        return products_less_variance(self.before[0])

    def _within_cases(self, factor: Array) -> Form:
        """w w - Q among the rows of each case, times a factor for each case."""
        clusters = self.step.clusters
        if clusters is not None and not clusters.are_motifs:
            return self._missing.within(self._case, np.append(factor, 0))
        return Squares(self._members, self._own_coefficients[self._first] * factor)

    @cached_property
    def _own_coefficients(self) -> Array:
        """Each row's w² - Q, or its phase weight, which has the same expectation."""
        (before,) = self.before
        if self._x is None and before.phase_weights is not None:
            return before.phase_weights
        is_by_person = self.step.is_by_person and not self.step.on_units
        if is_by_person and before.history.has_interviews and before.phase_weights is not None:
            # Q has no pairs for one person's interviews, since no id tells which they are.
            return np.where(before.kin.is_interview, before.phase_weights, self._missing.diagonal())
        return self._missing.diagonal()

    @cached_property
    def _class(self) -> Array:
        return cast(Sparse, self._x).indices

    @cached_property
    def _respondents(self) -> Array:
        """In each class."""
        return sum_by(self._class, self._responded, cast(Sparse, self._x).shape[1])

    @cached_property
    def _class_shortfall(self) -> Array:
        """1 - p in each class."""
        shortfall = np.zeros(len(self._respondents))
        shortfall[self._class] = 1 - self._propensity
        return shortfall

    def variance(self, after: Derivatives, by_replicates: bool) -> Array:
        if not self.is_fitted or self.step.classes is None or after.by_weight is after.by_count:
            return super().variance(after, by_replicates)
        # A trimmed weight does not follow its class's rate, so the residuals of a class no longer
        # add up to zero, and it matters whether the number selected there is random.
        centred = self.residuals(Derivatives(after.by_count, after.by_count))
        residuals, form = self.residuals(after), self._class_means_form(by_replicates)
        of_means = residuals.covariance(form) - centred.covariance(form)
        return centred.covariance(self.missing_form(by_replicates)) + of_means

    def _class_means_form(self, by_replicates: bool) -> Form:
        """Each case responds independently, so the number of respondents is random."""
        return self._within_cases((1 - self._propensity) * self._responded)

    def missing_form(self, by_replicates: bool) -> Form:
        # Replicates that fit the propensities again make their own allowance for the fit.
        return self._forms[0] if by_replicates and self.is_fitted else Sum(self._forms)

    @cached_property
    def _forms(self) -> list[Form]:
        """The phase's variance, and what fitting the propensities took from the design's."""
        shortfall = (1 - self._propensity) * self._responded
        if self._x is None:
            return [self._within_cases(shortfall)]
        if self.step.classes is not None:
            # Given its m respondents, a class is a simple random sample: c = (1 - p)/(m - 1).
            c = divide(self._class_shortfall, self._respondents - 1) * (self._respondents > 1)
            row_class = np.append(self._class, len(c))[self._case]
            between = self._missing.within(row_class, np.append(-c, 0))
            return [self._within_cases(shortfall + c[self._class] * self._responded), between]
        allowance = shortfall * divide(self._leverages, 1 - self._leverages)
        own = self._within_cases(shortfall + allowance)
        products = Squares(scale_columns(self._members, self.before[0].weights), allowance)
        return [own, Sum([products], [self._within_cases(allowance)])]

    @cached_property
    def _leverages(self) -> Array:
        """How far a respondent's own value moves its fitted one: 1/m, in a class of m."""
        x = cast(Matrix, self._x)
        inverse = solve_cross(self._information, np.eye(x.shape[1]))
        blocks = (x[rows] for rows in row_slices(*x.shape))
        own = np.concatenate([(block * (block @ inverse)).sum(axis=1) for block in blocks])
        return np.clip(self._weights * (1 - self._propensity) * own, 0, _MOST_LEVERAGE)

    def _on_small_classes(self) -> list[Caveat]:
        classes, counts = cast(pd.Index, self.step.classes), self._respondents
        counts = counts * (self._class_shortfall > 0)
        caveats = []
        if (counts == 1).any():
            text = (
                f"There is only one respondent in class {first_few(classes[counts == 1])}, so the "
                "variance estimate lacks the variation there, and is too small. Merge classes."
            )
            caveats.append(Caveat(text, VarianceWarning))
        share = counts[counts < _SMALL_CLASS].sum() / max(self._respondents.sum(), 1)
        if share > _NOTABLE_SHARE and self.history.has_replicates:
            text = (
                f"{share:.0%} of the respondents are in classes of fewer than {_SMALL_CLASS}, for "
                "which replicates overstate the variance. Merge classes, or use the design without "
                "replicates."
            )
            caveats.append(Caveat(text, VarianceWarning))
        return caveats

    def rates(self) -> list[str]:
        """The notes on how many responded."""
        asked, answered, noun = len(self._responded), int(self._responded.sum()), self.step.noun
        if not answered:
            return [f"None of the {asked:,} sampled {noun} responded."]
        weighted = self._weights[self._responded].sum() / self._weights.sum()
        factors = 1 / self._propensity[self._responded]
        notes = [
            f"{answered:,} of {asked:,} {noun} responded: a response rate of "
            f"{answered / asked:.1%}, or {weighted:.1%} weighted. The adjustments range from "
            f"{factors.min():.3g} to {factors.max():.3g}."
        ]
        if self.multiplicity is not None and self._x is not None:
            notes.append(
                "Some nonrespondents have no multiplicity, so the response rates use the weights "
                "from before the sharing."
            )
        return notes


def _logistic(x: Matrix, responded: Array, weights: Array) -> Array:
    """Fitted propensities. Where everyone responded they tend to 1, which is no fault here."""
    eta, p = np.zeros(len(responded)), np.full(len(responded), 0.5)
    for _ in iterations(_MOST_STEPS, "Response model"):
        score = x.T @ (weights * (responded - p))
        eta += x @ solve_cross(cross_product(x, weights * p * (1 - p)), score[:, None])[:, 0]
        before, p = p, scipy.special.expit(eta)
        if np.abs(p - before)[weights != 0].max(initial=0) < 1e-11:
            return np.where(responded & (p > 1 - 1e-9), 1, p)
    raise BigsError("The nonresponse model did not converge. Drop a term, or use classes.")
