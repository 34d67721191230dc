"""Design: a graph, the scheme that sampled it, and any domain or calibration."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.analysis.fit import Fit
from bigsframe.analysis.margins import Margins
from bigsframe.arrays import Array, Seed
from bigsframe.display.summary import Summarised, Summary
from bigsframe.errors import BigsError, Caveat, check_flag, check_seed, first_few, warn
from bigsframe.graph import views
from bigsframe.graph.big import SampleBIG, plot_graph, wrap
from bigsframe.graph.graph import Graph
from bigsframe.sampling.scheme import Scheme
from bigsframe.tables import expressions
from bigsframe.tables.frames import unused_name
from bigsframe.weighting.constant import ConstantRule, Multiplicity
from bigsframe.weighting.ht import missing_events
from bigsframe.weighting.names import Weights, resolve
from bigsframe.weighting.rule import Estimator, Rule

_REMEMBERED_ESTIMATORS = 4


@dataclass(frozen=True)
class Domain:
    """One call of ``subset``."""

    text: str
    inside: Array
    undecided: Array
    na_rm: bool


@dataclass(frozen=True, eq=False, repr=False)
class Design(Summarised):
    """An immutable sampling design with its data.

    :func:`svydesign`, :func:`svrepdesign` and :func:`line_intercept` make one.

    Examples
    --------
    >>> import bigsframe as bf
    >>> bf.svydesign(bf.datasets.four_units(), n=2).degf
    1
    """

    _graph: Graph
    _scheme: Scheme
    _default: Estimator = Multiplicity()
    _caveats: tuple[Caveat, ...] = ()
    _domains: tuple[Domain, ...] = ()
    _margins: tuple[Margins, ...] = ()
    _rules: dict[Estimator, Rule] = field(default_factory=dict, init=False)
    _fits: dict[Rule, Fit] = field(default_factory=dict, init=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_rules": {}, "_fits": {}}

    @property
    def data(self) -> SampleBIG:
        """The graph, with this design's sample."""
        return wrap(self._graph)

    @property
    def degf(self) -> int:
        """Degrees of freedom: primary units less strata. A subset keeps the whole design's."""
        return self._scheme.degf

    def _estimator(self, weights: Weights, gamma: float | None) -> Estimator:
        return resolve(weights, gamma, self._default)

    def _rule(self, estimator: Estimator) -> Rule:
        if estimator not in self._rules:
            self._scheme.require_size()
            if len(self._rules) >= _REMEMBERED_ESTIMATORS:
                self._fits.pop(self._rules.pop(next(iter(self._rules))), None)
            self._rules[estimator] = estimator._bind(self._graph, self._scheme)
        return self._rules[estimator]

    def _fit(self, estimator: Estimator) -> Fit:
        self._require_sample()
        rule = self._rule(estimator)
        if rule not in self._fits:
            self._fits[rule] = Fit(rule, self._margins)
        return self._fits[rule]

    def _warned_fit(self, weights: Weights, gamma: float | None) -> Fit:
        fit = self._fit(self._estimator(weights, gamma))
        for caveat in fit.rule.caveats:
            caveat.emit()
        return fit

    def _require_sample(self) -> None:
        if self._graph.sampled is None:
            raise BigsError(
                "Expected a drawn sample; found a population with none. Call design.draw(seed) "
                "first, or give the units table a 'sampled' column."
            )

    def _domain(self) -> tuple[Array, Array]:
        """The rows in the domain, and the unobserved rows that may or may not be."""
        graph = self._graph
        inside, undecided = np.ones(len(graph.members), bool), np.zeros(len(graph.members), bool)
        for domain in self._domains:
            unsure = inside & domain.undecided
            seen = unsure & graph.spread(graph.observed)
            if seen.any() and not domain.na_rm:
                raise BigsError(
                    f"Expected the condition {domain.text} to be true or false for every observed "
                    f"motif; found missing values for {first_few(graph.members.ids[seen])}. Pass "
                    "na_rm=True to leave them out of the domain."
                )
            undecided = (undecided & (domain.inside | domain.undecided)) | (unsure & ~seen)
            inside &= domain.inside
        return inside, undecided

    def subset(self, condition: Any, *, na_rm: bool = False) -> Design:
        """A domain of the motifs. The design stays whole, so variances stay right.

        Parameters
        ----------
        condition : str, callable or array of bool
            Code over the motif variables, such as ``"age >= 65 and sex == 'F'"``; a function of
            the motifs table; or one boolean per motif (a Series is matched by id).
        na_rm : bool
            Leave out motifs for which the condition is missing, instead of failing.

        Examples
        --------
        >>> import bigsframe as bf
        >>> design = bf.svydesign(bf.datasets.four_units().observe([1, 2]), fpc=4)
        >>> bf.svyiwe("y ~ 1", design.subset("motif < 9")).estimate
        3.0
        """
        inside, undecided = expressions.condition(condition, self._graph.members)
        text = repr(condition) if isinstance(condition, str) else "given by the caller"
        domain = Domain(text, inside, undecided, check_flag("na_rm", na_rm))
        design = replace(self, _domains=(*self._domains, domain))
        if not design._domain()[0].any() and len(inside):
            warn(f"No motif meets the condition {text}, so every total in this domain is 0.")
        return design

    def draw(self, seed: Seed = None) -> Design:
        """The same design on the same population, with a newly drawn sample.

        Parameters
        ----------
        seed : int or numpy.random.Generator, optional

        Examples
        --------
        >>> import bigsframe as bf
        >>> design = bf.svydesign(bf.datasets.four_units(), n=2).draw(seed=1)
        >>> int(design.data.units["sampled"].sum())
        2
        """
        self._graph.require_population("draw()")
        self._scheme.require_size()
        counts = self._scheme.draw(check_seed(seed), 1)[:, 0]
        graph, scheme = self._graph.with_sample(counts > 0), self._scheme.with_counts(counts)
        return replace(self, _graph=graph, _scheme=scheme)

    def _undrawn(self, n: Any = None) -> Design:
        """The design before any sample, optionally at another size."""
        self._graph.require_population("Planning")
        scheme = self._scheme.with_counts(None) if n is None else self._scheme.resized(n)
        return replace(self, _graph=self._graph.with_sample(None), _scheme=scheme)

    def inclusion_probabilities(self) -> pd.Series:
        """The probability that each known motif is observed.

        Examples
        --------
        >>> import bigsframe as bf
        >>> design = bf.svydesign(bf.datasets.four_units(), n=2)
        >>> design.inclusion_probabilities().round(3).tolist()
        [0.5, 0.5, 0.833, 0.5, 1.0, 1.0, 0.833]
        """
        graph = self._graph
        self._scheme.require_size()
        if graph.is_ordinary:
            chances = self._scheme.probability.copy()
        else:
            chances = missing_events(graph, self._scheme, "A motif's probability").complement
        return pd.Series(graph.spread(chances), graph.members.ids.copy(), name="probability")

    def incidence_weights(
        self, weights: Weights = None, gamma: float | None = None
    ) -> pd.DataFrame:
        """The incidence weight W of each link from a sampled unit.

        Parameters
        ----------
        weights, gamma
            The estimator, as in :func:`svyiwe`.

        Returns
        -------
        DataFrame
            The unit and motif (or cluster) ids, the unit's ``probability`` and ``unit_weight``,
            and W as ``weight``. Before calibration on motifs, the estimate is the sum of
            ``unit_weight * weight * y``. With nothing drawn, constant weights cover every link.

        Examples
        --------
        >>> import bigsframe as bf
        >>> design = bf.svydesign(bf.datasets.four_units().observe([1, 2]), fpc=4)
        >>> design.incidence_weights("ht")["weight"].round(2).tolist()
        [0.5, 1.0, 0.6, 0.5]
        """
        graph, scheme = self._graph, self._scheme
        rule = self._rule(self._estimator(weights, gamma))
        unit_weights = 1 / scheme.expected
        if graph.sampled is not None or not isinstance(rule, ConstantRule):
            unit_weights[scheme.drawn] = self._warned_fit(weights, gamma).unit_weights
        frame = views.pair_frame(graph.units.ids, graph.motif_ids, graph.links)
        for name, values in [
            ("probability", scheme.probability[graph.links.unit]),
            ("unit_weight", unit_weights[graph.links.unit]),
            ("weight", rule.link_weights(scheme)),
        ]:
            frame[unused_name(name, frame.columns)] = values
        if graph.sampled is None:
            return frame
        return frame[graph.sampled[graph.links.unit]].reset_index(drop=True)

    def motif_weights(
        self, weights: Weights = None, gamma: float | None = None, *, replicates: bool = False
    ) -> pd.Series | pd.DataFrame:
        """The weight w of each observed motif: ``(w * y).sum()`` is the estimate.

        Parameters
        ----------
        weights, gamma
            The estimator, as in :func:`svyiwe`.
        replicates : bool
            On a replicate design, return a DataFrame with one column per replicate instead.
            ``attrs["rscales"]`` holds the factor for each one's squared deviation.

        Examples
        --------
        >>> import bigsframe as bf
        >>> design = bf.svydesign(bf.datasets.four_units().observe([1, 2]), fpc=4)
        >>> design.motif_weights("ht").round(2).to_dict()
        {5: 2.0, 7: 1.2, 9: 1.0, 10: 1.0}
        """
        fit, inside = self._warned_fit(weights, gamma), self._domain()[0]
        ids = self._graph.members.ids[fit.seen]
        if not check_flag("replicates", replicates):
            return pd.Series((fit.weights * inside)[fit.seen], ids, name="weight")
        if fit.replicated is None:
            raise BigsError(
                "Expected a replicate design for replicates=True; found "
                f"{self._scheme.description}. Call as_svrepdesign(design) first."
            )
        columns = enumerate(fit.replicate_weights(), start=1)
        frame = pd.DataFrame({f"replicate_{r}": (w * inside)[fit.seen] for r, w in columns}, ids)
        frame.attrs["rscales"] = fit.replicated.scales.tolist()
        return frame

    def _facts(self) -> list[tuple[str, str]]:
        return [
            ("Design", self._scheme.description),
            *views.facts(self._graph),
            *(("Domain", domain.text) for domain in self._domains),
            *(("Calibration", step.description) for step in self._margins),
        ]

    def _notes(self) -> list[str]:
        return [*(caveat.text for caveat in self._caveats), *self._scheme.notes]

    def summary(self) -> Summary:
        """The scheme, the counts of units, motifs and links, and any caveat.

        Examples
        --------
        >>> import bigsframe as bf
        >>> design = bf.svydesign(bf.datasets.four_units(), n=2)
        >>> "simple random sampling of 2 of 4 units" in design.summary().as_text()
        True
        """
        facts = [*self._facts(), ("Degrees of freedom", f"{self.degf:,}")]
        if not self._graph.is_ordinary:
            facts.append(("Known", views.knowledge(self._graph)))
        return Summary("Survey design", facts, pd.DataFrame(), self._notes())

    def plot(self, weights: Weights = None, gamma: float | None = None, *, ax: Any = None) -> Any:
        """Draw the sample graph with its link weights, or a field design's map.

        Parameters
        ----------
        weights, gamma
            The estimator whose weights label the links. Naming one draws the graph even for a
            field design.
        ax : matplotlib Axes, optional

        Returns
        -------
        matplotlib Axes

        Examples
        --------
        >>> import bigsframe as bf
        >>> design = bf.svydesign(bf.datasets.four_units().observe([1, 2]), fpc=4)
        >>> ax = design.plot("pida", gamma=1)
        """
        graph, estimator = self._graph, self._estimator(weights, gamma)
        if weights is None and (graph.picture is not None or graph.sampled is None):
            return plot_graph(graph, "auto", ax)
        rule = self._rule(estimator)
        if not isinstance(rule, ConstantRule):
            self._require_sample()
        return plot_graph(graph, "auto", ax, rule.link_weights(self._scheme))


def require_design(design: Any) -> Design:
    if not isinstance(design, Design):
        raise BigsError(
            f"Expected a Design; found {type(design).__name__}. Describe how the units were "
            "sampled first, as in svydesign(big, fpc=54)."
        )
    return design
