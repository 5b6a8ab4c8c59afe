"""Structured H∞ design for networks whose parameters vary. Everything public is named here."""

from ._errors import ClusterError, ConvergenceError, InputError
from ._kernel import VERSION as _VERSION
from .analysis._centralized import Centralized, centralized
from .analysis._certificate import Certificate, certify
from .analysis._goal_results import GoalResult
from .analysis._norm import Norm, Norms, Peak, hinf_norm, hinf_norms
from .analysis._ratio import Ratio, competitive_ratio
from .analysis._string_stability import StringStability, string_stability
from .analysis._subgradient import Subgradient, subgradient
from .analysis._worst_case import WorstCase, worst_case
from .model._plant import Plant
from .model._problem import Problem, cacc, load_problem, platoon
from .model._strategy import Strategy
from .model._subsystems import Subsystem
from .parallel._executor import Executor, ThreadExecutor
from .parallel._ray import RayExecutor
from .report._figures import figures
from .report._page import write_report
from .simulation._simulate import Simulation, simulate
from .study._run import run_study
from .study._table import Study, load_study
from .synthesis._algorithm1 import SubgradientMethod
from .synthesis._design import design
from .synthesis._evaluate import evaluate
from .synthesis._headway import Headway, minimal_headway
from .synthesis._result import Design, load_design
from .synthesis._run import Step

__version__ = _VERSION

__all__ = [
    "Centralized",
    "Certificate",
    "ClusterError",
    "ConvergenceError",
    "Design",
    "Executor",
    "GoalResult",
    "Headway",
    "InputError",
    "Norm",
    "Norms",
    "Peak",
    "Plant",
    "Problem",
    "Ratio",
    "RayExecutor",
    "Simulation",
    "Step",
    "Strategy",
    "StringStability",
    "Study",
    "Subgradient",
    "SubgradientMethod",
    "Subsystem",
    "ThreadExecutor",
    "WorstCase",
    "cacc",
    "centralized",
    "certify",
    "competitive_ratio",
    "design",
    "evaluate",
    "figures",
    "hinf_norm",
    "hinf_norms",
    "load_design",
    "load_problem",
    "load_study",
    "minimal_headway",
    "platoon",
    "run_study",
    "simulate",
    "string_stability",
    "subgradient",
    "worst_case",
    "write_report",
]
