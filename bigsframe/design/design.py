"""Design, the user's view of a survey."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Seed, divide
from bigsframe.caveats import emit, warn
from bigsframe.design.branches import in_each_branch
from bigsframe.design.survey import Survey
from bigsframe.design.weights import SampleWeights
from bigsframe.display import graph_plots
from bigsframe.display.canvas import Axes
from bigsframe.display.summary import Summarised, Summary
from bigsframe.errors import BigsError, check_flag, check_seed
from bigsframe.graph import views
from bigsframe.graph.big import SampleBIG, plot_graph, wrap
from bigsframe.tables.frames import unused_name
from bigsframe.weighting.constant import ConstantWeighting
from bigsframe.weighting.estimator import Estimator, Weighting
from bigsframe.weighting.ht import missing_events
from bigsframe.weighting.names import Weights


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

    _survey: Survey

    @property
    def data(self) -> SampleBIG:
        """The graph, with this design's sample."""
        return wrap(self._survey.graph)

    @property
    def degf(self) -> int:
        """The whole design's degrees of freedom. Each estimate has its own, as ``Result.df``."""
        return self._survey.degf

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
        survey = self._survey.subset(condition, check_flag("na_rm", na_rm))
        if not survey.domain()[0].any() and len(survey.graph.members):
            text = survey.domains[-1].text
            warn(f"No motif meets the condition {text}, so every total in this domain is 0.")
        return Design(survey)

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
        return Design(self._survey.drawn(check_seed(seed)))

    def inclusion_probabilities(self) -> pd.Series:
        """The probability that each known motif is observed.

        Examples
        --------
        >>> import bigsframe as bf
        >>> design = bf.svydesign(bf.datasets.four_units(), n=2)
        >>> design.inclusion_probabilities().round(3).tolist()
        [0.5, 0.5, 0.833, 0.5, 1.0, 1.0, 0.833]
        """
        graph, scheme = self._survey.graph, self._survey.scheme
        scheme.require_size()
        if not graph.shares_weights and not self._survey.sources:
            probabilities = np.where(np.isinf(scheme.inclusion), np.nan, scheme.inclusion)
        else:
            probabilities = missing_events(graph, scheme, "A motif's probability").complement
        return pd.Series(graph.spread(probabilities), graph.members.ids.copy(), name="probability")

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
            Under subsampling, the rows are the links that were taken, and ``unit_weight`` includes
            the unit's degree over their number.

        Examples
        --------
        >>> import bigsframe as bf
        >>> design = bf.svydesign(bf.datasets.four_units().observe([1, 2]), fpc=4)
        >>> design.incidence_weights("ht")["weight"].round(2).tolist()
        [0.5, 1.0, 0.6, 0.5]
        """
        survey, estimator = prepared(self, weights, gamma)
        graph, scheme, weighting = survey.graph, survey.scheme, survey.weighting(estimator)
        unit_weights = 1 / scheme.expected
        if graph.sampled is not None or not isinstance(weighting, ConstantWeighting):
            _warned(survey, weighting)
            unit_weights[scheme.drawn] = survey.unit_weights(weighting)
        if graph.taken is not None:
            unit_weights = unit_weights * divide(graph.degree, graph.taken_per_unit)
        frame = views.pair_frame(graph.units.ids, graph.motif_ids, graph.links)
        for name, values in [
            ("probability", scheme.probability[graph.links.unit]),
            ("unit_weight", unit_weights[graph.links.unit]),
            ("weight", weighting.link_weights(scheme)),
        ]:
            frame[unused_name(name, frame.columns)] = values
        if graph.sampled is None:
            return frame
        return frame[graph.used_links(graph.sampled)].reset_index(drop=True)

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
            ``attrs["rscales"]`` holds the factor for each one's squared deviation. If the columns
            lack part of the variance of a later phase, a warning gives that part's share.

        Examples
        --------
        >>> import bigsframe as bf
        >>> design = bf.svydesign(bf.datasets.four_units().observe([1, 2]), fpc=4)
        >>> design.motif_weights("ht").round(2).to_dict()
        {5: 2.0, 7: 1.2, 9: 1.0, 10: 1.0}
        """
        survey, estimator = prepared(self, weights, gamma)
        sample, inside = _warned(survey, survey.weighting(estimator)), survey.domain()[0]
        ids = survey.graph.members.ids[sample.seen]
        if not check_flag("replicates", replicates):
            return pd.Series((sample.weights * inside)[sample.seen], ids, name="weight")
        found = sample.require_replicates("a replicate design for replicates=True")
        columns = enumerate(found.weights(exported=True), start=1)
        frame = pd.DataFrame({f"replicate_{r}": (w * inside)[sample.seen] for r, w in columns}, ids)
        frame.attrs["rscales"] = found.scales.tolist()
        frame.attrs["notes"] = survey.warned(found.caveats_on_export()).notes()
        return frame

    def summary(self) -> Summary:
        """The scheme, the counts of units, motifs and links, and any caveat.

        Examples
        --------
        >>> import bigsframe as bf
        >>> design = bf.svydesign(bf.datasets.four_units(), n=2)
        >>> "simple random sampling of 2 of 4 units" in design.summary().as_text()
        True
        """
        used = int((self._survey.domain()[0] & self._survey.seen).sum())
        facts = [*self._survey.facts(used), ("Degrees of freedom", f"{self.degf:,}")]
        facts += views.knowledge(self._survey.graph)
        survey, notes = self._survey, self._survey.notes()
        if survey.is_awaiting_refusals:
            notes.append('Some units refused: estimates need nonresponse(..., on="units") first.')
        elif (survey.steps or survey.sources) and survey.graph.sampled is not None:
            sample = survey.weights(survey.weighting(survey.default), np.zeros_like(survey.seen))
            notes += [caveat.text for caveat in sample.caveats]
        return Summary("Survey design", facts, pd.DataFrame(), notes)

    def plot(
        self, weights: Weights = None, gamma: float | None = None, *, ax: Axes | None = None
    ) -> Axes:
        """Draw the sample graph with its link weights, a field design's map, or a table's weights.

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
        survey, estimator = prepared(self, weights, gamma)
        graph = survey.graph
        if not graph.has_links:
            sample = survey.weights(survey.weighting(estimator))
            return graph_plots.weights(sample.weights[survey.domain()[0]], ax)
        if weights is None and (graph.picture is not None or graph.sampled is None):
            return plot_graph(graph, "auto", ax)
        weighting = survey.weighting(estimator)
        if not isinstance(weighting, ConstantWeighting):
            self._survey.require_sample()
        return plot_graph(graph, "auto", ax, weighting.link_weights(self._survey.scheme))


def _warned(survey: Survey, weighting: Weighting) -> SampleWeights:
    sample = survey.weights(weighting)
    emit(weighting.caveats)
    return sample


def prepared(design: Any, weights: Weights, gamma: float | None) -> tuple[Survey, Estimator]:
    """The estimator that some arguments name, and the survey as it sees it."""
    survey = survey_of(design)
    estimator = survey.estimator(weights, gamma)
    if weights is not None and survey.has_branches:
        return in_each_branch(survey, estimator)
    return survey.seen_by(estimator), estimator


def survey_of(design: Any) -> Survey:
    if not isinstance(design, Design):
        raise BigsError(
            f"Expected a Design; found {type(design).__name__}. Describe how the units were "
            "sampled first, as in svydesign(big, fpc=54)."
        )
    return design._survey
