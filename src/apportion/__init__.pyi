from .core.curve import Curve
from .core.errors import (
    ApportionError,
    ApportionWarning,
    InfeasibleError,
    InputError,
    MissingExtraError,
    SolverError,
    TimeLimitError,
    UnboundedError,
)
from .forecasting.api import DemandForecast, forecast
from .forecasting.options import ForecastOptions
from .forecasts.history import DemandHistory
from .forecasts.sources import Source
from .forecasts.trust.rules import Exponential, Gradient, MinMax, VariableShare
from .forecasts.trust.settling import Settling, settle
from .forecasts.trust.tracker import TrustTracker
from .market.clearing import Clearing, clear_market
from .market.fit import fit_concave
from .market.read import read_curves
from .ordering.api import Orders, restock
from .ordering.options import RestockOptions
from .pages.report import write_report
from .planning.api import backtest, plan, review_trust, sweep_backtests
from .planning.backtest import Backtest
from .planning.options import PlanOptions
from .planning.plan import Plan
from .planning.review import TrustReview
from .portfolio.api import backtest_portfolio, plan_portfolio
from .portfolio.backtest import PortfolioBacktest
from .portfolio.model import Portfolio, solve_portfolio
from .portfolio.options import PortfolioOptions
from .portfolio.plan import PortfolioPlan
from .robust.allocation import Allocation, allocate
from .robust.general.convex import solve_robust_convex
from .robust.general.losses import LossBlock, LossPiece
from .robust.general.polytope import Polytope
from .robust.general.solve import RobustSolution, solve_robust
from .robust.general.worst_case import WorstCase, worst_case
from .robust.newsvendor.problem import Constraint
from .sites.district.model import District
from .sites.epidemic.fit import TransmissionFit, fit_transmission
from .sites.epidemic.generate import epidemic_location, generate_epidemic
from .sites.epidemic.model import Epidemic
from .sites.epidemic.read import read_epidemic
from .sites.epidemic.state import EpidemicState, GroupRates, Health
from .sites.estimate import estimate_curve
from .sites.learning.api import register_envs, train_policy
from .sites.learning.policy import LearnedPolicy
from .sites.learning.result import Training
from .sites.learning.store import load_policy, save_policy
from .sites.respond.incident import Decision, Incident, decide_shares
from .sites.respond.read import read_incident
from .sites.respond.rolling import Response, respond
from .sites.simulate.model import Simulation, simulate_site
from .sites.site import Site
from .sites.wildfire.generate import generate_terrain, wildfire_location
from .sites.wildfire.model import Wildfire
from .sites.wildfire.read import read_terrain, read_wildfire_state
from .sites.wildfire.state import Cell, WildfireState
from .sites.wildfire.terrain import Terrain
from .stages.api import next_moves, plan_stages
from .stages.guarantee import Guarantee
from .stages.plan import StagePlan
from .stages.policy import StageMoves, StagePolicy
from .stages.store import load_stage_policy, save_stage_policy
from .tables.write import write_table

__version__: str

__all__ = [
    "Allocation",
    "ApportionError",
    "ApportionWarning",
    "Backtest",
    "Cell",
    "Clearing",
    "Constraint",
    "Curve",
    "Decision",
    "DemandForecast",
    "DemandHistory",
    "District",
    "Epidemic",
    "EpidemicState",
    "Exponential",
    "ForecastOptions",
    "Gradient",
    "GroupRates",
    "Guarantee",
    "Health",
    "Incident",
    "InfeasibleError",
    "InputError",
    "LearnedPolicy",
    "LossBlock",
    "LossPiece",
    "MinMax",
    "MissingExtraError",
    "Orders",
    "Plan",
    "PlanOptions",
    "Polytope",
    "Portfolio",
    "PortfolioBacktest",
    "PortfolioOptions",
    "PortfolioPlan",
    "Response",
    "RestockOptions",
    "RobustSolution",
    "Settling",
    "Simulation",
    "Site",
    "SolverError",
    "Source",
    "StageMoves",
    "StagePlan",
    "StagePolicy",
    "Terrain",
    "TimeLimitError",
    "Training",
    "TransmissionFit",
    "TrustReview",
    "TrustTracker",
    "UnboundedError",
    "VariableShare",
    "Wildfire",
    "WildfireState",
    "WorstCase",
    "allocate",
    "backtest",
    "backtest_portfolio",
    "clear_market",
    "decide_shares",
    "epidemic_location",
    "estimate_curve",
    "fit_concave",
    "fit_transmission",
    "forecast",
    "generate_epidemic",
    "generate_terrain",
    "load_policy",
    "load_stage_policy",
    "next_moves",
    "plan",
    "plan_portfolio",
    "plan_stages",
    "read_curves",
    "read_epidemic",
    "read_incident",
    "read_terrain",
    "read_wildfire_state",
    "register_envs",
    "respond",
    "restock",
    "review_trust",
    "save_policy",
    "save_stage_policy",
    "settle",
    "simulate_site",
    "solve_portfolio",
    "solve_robust",
    "solve_robust_convex",
    "sweep_backtests",
    "train_policy",
    "wildfire_location",
    "worst_case",
    "write_report",
    "write_table",
]
