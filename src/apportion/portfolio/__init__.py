"""Robust mean-CVaR portfolios."""
