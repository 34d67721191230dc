"""Design, the user's view of a survey."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from bigsframe.arrays import Seed, divide
from bigsframe.caveats import emit, warn
from bigsframe.chain.weights import SampleWeights
from bigsframe.design.assigning import assigned
from bigsframe.design.describing import facts
from bigsframe.design.drawing import drawn
from bigsframe.design.prepared import Prepared, prepare
from bigsframe.design.survey import Survey
from bigsframe.display import graph_plots
from bigsframe.display.canvas import Axes
from bigsframe.display.summary import Summarised, Summary
from bigsframe.errors import BigsError, check_flag, check_function, check_seed
from bigsframe.graph import views
from bigsframe.graph.big import SampleBIG, plot_graph, wrap
from bigsframe.tables.frames import unused_name
from bigsframe.walks import oldest_first
from bigsframe.weighting.constant import ConstantWeighting, Multiplicity
from bigsframe.weighting.estimator import Estimator
from bigsframe.weighting.ht import missing_events
from bigsframe.weighting.names import Weights, resolve

Rest = ParamSpec("Rest")
Found = TypeVar("Found")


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

    def __reduce__(self) -> tuple[Any, ...]:
        """The oldest wave first, so that a long panel needs no deep recursion."""
        return _last_of, (oldest_first([self._survey], attrgetter("before")),)

    @property
    def data(self) -> SampleBIG:
        """The graph, with this design's sample."""
        return wrap(self._survey.graph)

    @property
    def degf(self) -> int:
        """The whole design's degrees of freedom. Each estimate has its own, as ``Result.df``."""
        return prepare(self._survey).degf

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
        survey = self._survey.subset(condition, na_rm=check_flag("na_rm", na_rm))
        if not survey.domain().inside.any() and len(survey.graph.members):
            text = survey.conditions[-1].text
            warn(f"No motif meets the condition {text}, so every total in this domain is 0.")
        return Design(survey)

    def assign(self, /, **columns: Any) -> Design:
        """Add or replace columns of the motifs table, as pandas does. The weights stay as they are.

        No step is fitted again, and earlier steps and subsets keep the values that they saw. The
        result still stacks with the design's relatives.

        Parameters
        ----------
        **columns
            Each is one value for all, a function of the table (which sees the columns before it),
            a Series indexed by the rows' ids, or a value for each row of ``data.motifs`` in turn.

        Returns
        -------
        Design

        Raises
        ------
        BigsError
            If the ids of a Series are not those of the rows. The message names them.

        Examples
        --------
        >>> import bigsframe as bf, pandas as pd
        >>> design = bf.svydesign(pd.DataFrame({"income": [10, 30], "size": [1, 2]}), fpc=20)
        >>> design = design.assign(per_head=lambda rows: rows["income"] / rows["size"])
        >>> bf.svymean("per_head", design).estimate
        12.5
        """
        return Design(assigned(self._survey, columns))

    def using(self, weights: str | Estimator, gamma: float | None = None) -> Design:
        """The same design with another default estimator.

        Statistics, ``motif_weights``, joins and exported replicates all use it, unless they are
        given ``weights=``.

        Parameters
        ----------
        weights, gamma
            The estimator, as in :func:`svyiwe`.

        Returns
        -------
        Design

        Examples
        --------
        >>> import bigsframe as bf
        >>> design = bf.svydesign(bf.datasets.four_units().observe([2, 3]), fpc=4)
        >>> round(bf.svytotal("y", design.using("pida", gamma=0.5)).estimate, 3)
        9.819
        """
        survey = self._survey
        other = survey.changed(survey.memory.for_same_weights(), default=resolve(weights, gamma))
        if survey.graph.sampled is not None and not survey.is_awaiting_refusals:
            prepare(other).weights(np.zeros(len(survey.graph.members), bool))  # to fail early
        return Design(other)

    def pipe(
        self,
        function: Callable[Concatenate[Design, Rest], Found],
        /,
        *args: Rest.args,
        **kwargs: Rest.kwargs,
    ) -> Found:
        """Call ``function(design, *args, **kwargs)``, so that steps read in their order.

        Examples
        --------
        >>> import bigsframe as bf, pandas as pd
        >>> data = pd.DataFrame({"sex": list("FFMM"), "responded": [1, 1, 1, 0]})
        >>> design = (
        ...     bf.svydesign(data, fpc=40)
        ...     .pipe(bf.nonresponse, "responded ~ 1")
        ...     .pipe(bf.poststratify, "sex", {"F": 22, "M": 18})
        ... )
        >>> design.motif_weights().round(9).tolist()
        [11.0, 11.0, 18.0, 0.0]
        """
        return check_function("function", function, self, *args, **kwargs)(self, *args, **kwargs)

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
        return Design(drawn(self._survey, check_seed(seed)))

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
        ready = prepared(self, weights, gamma)
        graph, scheme, weighting = ready.survey.graph, ready.survey.scheme, ready.weighting
        unit_weights = 1 / scheme.expected
        if graph.sampled is not None or not isinstance(weighting, ConstantWeighting):
            _warned(ready)
            is_constant = isinstance(weighting, ConstantWeighting)
            own = ready.built.units.weights if is_constant else scheme.unit_weights
            unit_weights[scheme.drawn] = own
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
        ready = prepared(self, weights, gamma)
        survey, sample = ready.survey, _warned(ready)
        rows, inside = sample.observed, survey.domain().inside
        ids = survey.graph.members.ids[rows]
        if not check_flag("replicates", replicates):
            return pd.Series((sample.weights * inside)[rows], ids, name="weight")
        found = ready.replicates("a replicate design for replicates=True")
        columns = enumerate(found.weights(), start=1)
        frame = pd.DataFrame({f"replicate_{r}": (w * inside)[rows] for r, w in columns}, ids)
        frame.attrs["rscales"] = found.scales.tolist()
        frame.attrs["notes"] = survey.warned(found.caveats_on_export()).notes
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
        ready = prepare(self._survey)
        survey, notes = ready.survey, ready.survey.notes
        found = facts(ready, int(survey.used_in_domain.sum()))
        found += [("Degrees of freedom", f"{ready.degf:,}"), *views.knowledge(survey.graph)]
        if survey.graph.has_links and survey.default != Multiplicity():
            found.append(("Default estimator", ready.label))
        if survey.is_awaiting_refusals:
            notes.append('Some units refused: estimates need nonresponse(..., on="units") first.')
        elif (survey.steps or survey.sources) and survey.graph.sampled is not None:
            notes += [caveat.text for caveat in ready.built.sample.caveats]
        return Summary("Survey design", found, pd.DataFrame(), notes)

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
        ready = prepared(self, weights, gamma)
        graph = ready.survey.graph
        if not graph.has_links:
            return graph_plots.weights(ready.weights().weights[ready.survey.domain().inside], ax)
        if weights is None and (graph.picture is not None or graph.sampled is None):
            return plot_graph(graph, "auto", ax)
        if not isinstance(ready.weighting, ConstantWeighting):
            self._survey.require_sample()
        return plot_graph(graph, "auto", ax, ready.weighting.link_weights(self._survey.scheme))


def _last_of(surveys: list[Survey]) -> Design:
    return Design(surveys[-1])


def _warned(ready: Prepared) -> SampleWeights:
    sample = ready.weights()
    emit(ready.caveats)
    return sample


def prepared(design: Any, weights: Weights = None, gamma: float | None = None) -> Prepared:
    return prepare(survey_of(design), weights, gamma)


def survey_of(design: Any) -> Survey:
    if isinstance(design, str):
        raise BigsError(
            f"Expected a Design; found str ({design!r:.60}). Two arguments seem swapped: a "
            'statistic takes the formula first, as in svymean("y", design), and an adjustment the '
            'design, as in nonresponse(design, "r ~ 1").'
        )
    if not isinstance(design, Design):
        raise BigsError(
            f"Expected a Design; found {type(design).__name__}. Describe how the units were "
            "sampled first, as in svydesign(big, fpc=54)."
        )
    return design._survey
