"""Replicate designs: ``svrepdesign`` and ``as_svrepdesign``."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Seed, divide
from bigsframe.caveats import Caveat, remembering
from bigsframe.design.declare import checked_survey, graph_of, named_columns
from bigsframe.design.design import Design, survey_of
from bigsframe.design.survey import NoEdgeUnits, Survey
from bigsframe.errors import (
    BigsError,
    UnsupportedError,
    VarianceWarning,
    check_count,
    check_flag,
    check_option,
    check_seed,
)
from bigsframe.graph.big import SampleBIG
from bigsframe.graph.interviews import with_multiplicity
from bigsframe.sampling.arguments.belonging import check_belonging
from bigsframe.sampling.arguments.probabilities import read_weights, refuse_listed_values
from bigsframe.sampling.arguments.repweights import read_replicates, read_scales, replicate_names
from bigsframe.sampling.schemes.capabilities import PrimaryUnits, Resampling
from bigsframe.sampling.schemes.replicates import Replicated
from bigsframe.sampling.schemes.resampling import bootstrap, jackknife
from bigsframe.sampling.schemes.scheme import Scheme
from bigsframe.walks import oldest_first

_TYPES = ("bootstrap", "JK1", "JKn", "BRR", "Fay", "ACS", "successive-difference", "JK2", "other")


def svrepdesign(
    data: SampleBIG | pd.DataFrame,
    *,
    weights: Any,
    repweights: Any,
    type: str,
    scale: float | None = None,
    rscales: Any = None,
    rho: float | None = None,
    mse: bool = False,
    multiplicity: Any = None,
    share: Any = None,
    degf: int | None = None,
) -> Design:
    r"""A design given by the units' replicate weights.

    Use it for a public file that has replicate weights in place of strata and clusters. The file's
    documentation gives their type and any scale.

    Parameters
    ----------
    data : SampleBIG or DataFrame
    weights : column
        The full-sample weights.
    repweights : columns, str, DataFrame or array
        Whole weights, not multipliers: column names, a regular expression for them, or a table
        with a row per row of the units table (matched by its index, where that is named for an
        id or a column). A pattern is searched for anywhere in a name: ``"WGTP[0-9]+"`` also takes
        ``PWGTP1``, and ``"^WGTP[0-9]+$"`` does not.
    type : {"bootstrap", "JK1", "JKn", "BRR", "Fay", "ACS", "successive-difference", "JK2", "other"}
    scale, rscales : optional
        The variance is ``scale * sum(rscales * deviation**2)``. For R replicates, ``scale``
        defaults to 1/(R-1) for the bootstrap, (R-1)/R for JK1, 1/R for BRR, 1/(R (1-rho)²) for
        Fay, 4/R for ACS and successive differences, and otherwise 1. JKn needs ``rscales``, and
        "other" one of the two.
    rho : float, optional
        Fay's shrinkage factor: 0.3 if a replicate multiplies each weight by 0.3 or 1.7.
    mse : bool
        Take deviations from the estimate, and not from the mean of the replicates. The ACS's own
        formula does.
    degf : int, optional
        The survey's documented degrees of freedom; by default the replicates' rank less one.
    multiplicity, share : column, optional
        For a row per interview, as in :func:`svydesign`.

    Returns
    -------
    Design

    Raises
    ------
    BigsError
        If a replicate weight is missing, or the scales do not fit the type.

    See Also
    --------
    as_svrepdesign : Make replicate weights from strata and clusters.
    with_replicates : The variance of any statistic of your own.

    Notes
    -----
    Each statistic is computed again with each replicate's weights, which gives
    :math:`\hat\theta_r`, and

    .. math::

        \hat V = \mathrm{scale} \sum_r \mathrm{rscales}_r\, (\hat\theta_r - \bar\theta)^2,

    where :math:`\bar\theta` is the mean of the replicates or, with ``mse=True``, the full sample's
    estimate.

    References
    ----------
    Wolter, K. M. (2007). *Introduction to Variance Estimation*, 2nd edition. Springer.

    Examples
    --------
    >>> import bigsframe as bf, pandas as pd
    >>> data = pd.DataFrame({"y": [1, 3], "w": [5, 5], "r1": [10, 0], "r2": [0, 10]})
    >>> design = bf.svrepdesign(data, weights="w", repweights=["r1", "r2"], type="JK1")
    >>> bf.svytotal("y", design).se
    10.0
    """
    graph = graph_of(data, partial(replicate_names, repweights))
    check_option("type", type, _TYPES)
    if graph.sampled is None or not graph.sampled.any() or weights is None:
        raise BigsError("Expected a drawn sample and its weights for svrepdesign; found none.")
    refuse_listed_values(graph, weights, "weights", stages=1, strata=None)
    with remembering() as caveats:
        full = read_weights(graph, weights)
        matrix = read_replicates(graph, repweights, full)
        scales = read_scales(type, matrix.shape[1], scale, rscales, rho)
        is_usual = scale is None and rscales is None
        check_belonging(matrix, full[graph.sampled], scales, type if is_usual else "other")
    counts, mse = graph.sampled.astype(float), check_flag("mse", mse)
    degf = degf if degf is None else check_count("degf", degf)
    scheme = Replicated(divide(1, full, np.inf), counts, type, matrix, scales, mse, None, degf)
    graph = with_multiplicity(graph, multiplicity, share, full != 0)
    survey = checked_survey(graph, scheme, caveats)
    return Design(replace(survey, design_columns=named_columns(graph, weights)))


def as_svrepdesign(
    design: Design, type: str = "bootstrap", *, replicates: int = 500, seed: Seed = None
) -> Design:
    r"""Make replicate weights for a design. Any adjustment is redone in each replicate.

    Use it to publish weights without strata and clusters, or for a statistic that has no
    linearisation.

    Parameters
    ----------
    design : Design
        A drawn stratified, cluster or multistage sample, or independent draws.
    type : {"bootstrap", "jackknife", "JK1", "JKn"}
        The Rao-Wu rescaled bootstrap, or the jackknife that drops one primary sampling unit (PSU)
        at a time.
    replicates : int
        The number of bootstrap replicates.
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    Design

    Raises
    ------
    UnsupportedError
        If the design is not one of strata and primary sampling units that can be resampled.

    See Also
    --------
    svrepdesign : For given replicate weights, and the variance formula.

    Notes
    -----
    The jackknife leaves out one of a stratum's :math:`n` primary sampling units at a time, and
    multiplies the weights of the others by :math:`n/(n-1)`. The bootstrap is Rao and Wu's: it draws
    :math:`n - 1` of them with replacement, and multiplies the weight of one that is drawn :math:`r`
    times by

    .. math::

        1 + \sqrt{1 - f}\, \Big(\frac{n}{n - 1}\, r - 1\Big),

    for a sampling fraction :math:`f`. Estimates add any variance of subsampling, nonresponse or a
    second phase that the replicates lack. Exported replicate weights cannot, and warn of the share
    that is missing.

    References
    ----------
    Rao, J. N. K. and Wu, C. F. J. (1988). Resampling inference with complex survey data. *Journal
    of the American Statistical Association*, 83, 231-241.

    Wolter, K. M. (2007). *Introduction to Variance Estimation*, 2nd edition. Springer.

    Examples
    --------
    >>> import bigsframe as bf
    >>> design = bf.svydesign(bf.datasets.four_units().observe([1, 2, 3]), fpc=4)
    >>> bf.as_svrepdesign(design, "jackknife").motif_weights(replicates=True).shape
    (7, 3)
    """
    survey = survey_of(design)
    survey.require_sample()
    check_option("type", type, ["bootstrap", "jackknife", "JK1", "JKn"])
    count, rng = None, check_seed(seed)
    if type == "bootstrap":
        count = check_count("replicates", replicates, 2)
    schemes = survey.first_samples.values()
    # Among several samples, one that came with replicates keeps them.
    bases = [s for s in schemes if not isinstance(s, Replicated)] or list(schemes)
    primary = {base: Resampling.of(base).primary_units() for base in bases}
    made = {
        base.token: _replicated(base, units, type, count, rng) for base, units in primary.items()
    }
    caveats = []
    if any(units.omits_stages for units in primary.values()):
        text = (
            "The replicates resample primary sampling units with their finite population "
            "correction, so they omit part of the later stages' variance. Use the design itself, "
            "or give weights in place of fpc for conservative replicates."
        )
        caveats.append(Caveat(text, VarianceWarning))
    return Design(_with_schemes(survey, made).warned(caveats))


def _replicated(
    base: Scheme, primary: PrimaryUnits, kind: str, count: int | None, rng: np.random.Generator
) -> Replicated:
    if kind == "JK1" and primary.stratum.any():
        raise BigsError('Expected no strata for type="JK1"; found several. Use type="JKn".')
    matrix, scales = jackknife(primary) if count is None else bootstrap(primary, count, rng)
    degf = (np.bincount(primary.stratum) - 1)[primary.correction > 0].sum()
    degf = max(min(int(degf), len(scales) - 1), 0)
    return Replicated(base.probability, base.counts, kind, matrix, scales, False, base, degf)


def _with_schemes(last: Survey, schemes: Mapping[bytes, Scheme]) -> Survey:
    """The same chain, from other forms of its first samples."""
    no_edges = NoEdgeUnits("They have no replicates.")
    made: dict[Survey, Survey] = {}
    for survey in oldest_first([last], attrgetter("before")):
        if survey.matched is not None:
            raise UnsupportedError(
                "Replicates cannot be made for matched designs, whose samples overlap in part. Use "
                "the matched stack as it is."
            )
        sources = tuple(replace(source, survey=made[source.survey]) for source in survey.sources)
        scheme = schemes.get(survey.scheme.token, survey.scheme)
        made[survey] = replace(survey, scheme=scheme, sources=sources, with_edges=no_edges)
    return made[last]
