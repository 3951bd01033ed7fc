"""The pages of plans, backtests and trust. Importing them registers them."""

from apportion.planning.page import backtest, plan, trust

__all__ = ["backtest", "plan", "trust"]
