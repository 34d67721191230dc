"""Design-based estimation for samples that reach their subjects through links.

Importing this package registers :class:`SampleBIG` as the pandas accessor ``DataFrame.big``.
"""

from bigsframe import datasets
from bigsframe.adjustments.calibration import calibrate, poststratify, rake
from bigsframe.adjustments.nonresponse import nonresponse
from bigsframe.adjustments.trimming import trim_weights
from bigsframe.adjustments.twophase import twophase
from bigsframe.design.declare import svydesign
from bigsframe.design.design import Design
from bigsframe.design.replication import as_svrepdesign, svrepdesign
from bigsframe.display.summary import Summary
from bigsframe.errors import AncestryWarning, BiasWarning, BigsError, BigsWarning, VarianceWarning
from bigsframe.fields.adaptive import adaptive_cluster
from bigsframe.fields.lines import line_intercept
from bigsframe.fields.registers import trace_links
from bigsframe.fields.snowball import snowball
from bigsframe.fields.transects import transects
from bigsframe.graph.big import SampleBIG
from bigsframe.joins.frames import multiframe
from bigsframe.joins.sharing import share_weights
from bigsframe.joins.stacking import stack
from bigsframe.planning.allocation import Allocation, allocate
from bigsframe.planning.comparison import compare, plot_efficiency
from bigsframe.planning.recall import RecallCurve, recall_curve
from bigsframe.planning.simulation import Simulation, simulate
from bigsframe.planning.tuning import GammaCurve, tune_gamma
from bigsframe.results.contrast import svycontrast
from bigsframe.results.etable import etable
from bigsframe.results.pool import pool
from bigsframe.results.result import Result
from bigsframe.results.significance import Test
from bigsframe.statistics.crosstabs import svychisq, svytable
from bigsframe.statistics.domains import svyby
from bigsframe.statistics.general import with_replicates
from bigsframe.statistics.glm import svyglm
from bigsframe.statistics.quantile import svyquantile
from bigsframe.statistics.ratios import svymean, svyratio
from bigsframe.statistics.totals import svyiwe, svytotal
from bigsframe.statistics.variance import svyvar
from bigsframe.weighting.balanced import BalancedHT
from bigsframe.weighting.constant import GWSM, PIDA, LinkWeights, Multiplicity
from bigsframe.weighting.custom import Custom
from bigsframe.weighting.ht import HT
from bigsframe.weighting.ht_type import HTType
from bigsframe.weighting.optimal import Optimal
from bigsframe.weighting.priority import Priority
from bigsframe.weighting.rao_blackwell import RaoBlackwell

__version__ = "0.1.0"

__all__ = [
    "Allocation",
    "AncestryWarning",
    "BalancedHT",
    "BiasWarning",
    "BigsError",
    "BigsWarning",
    "Custom",
    "Design",
    "GWSM",
    "GammaCurve",
    "HT",
    "HTType",
    "LinkWeights",
    "Multiplicity",
    "Optimal",
    "PIDA",
    "Priority",
    "RaoBlackwell",
    "RecallCurve",
    "Result",
    "SampleBIG",
    "Simulation",
    "Summary",
    "Test",
    "VarianceWarning",
    "adaptive_cluster",
    "allocate",
    "as_svrepdesign",
    "calibrate",
    "compare",
    "datasets",
    "etable",
    "line_intercept",
    "multiframe",
    "nonresponse",
    "plot_efficiency",
    "pool",
    "poststratify",
    "rake",
    "recall_curve",
    "share_weights",
    "simulate",
    "snowball",
    "stack",
    "svrepdesign",
    "svyby",
    "svychisq",
    "svycontrast",
    "svydesign",
    "svyglm",
    "svyiwe",
    "svymean",
    "svyquantile",
    "svyratio",
    "svytable",
    "svytotal",
    "svyvar",
    "trace_links",
    "transects",
    "trim_weights",
    "tune_gamma",
    "twophase",
    "with_replicates",
]
