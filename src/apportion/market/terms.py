"""The former name of ``MarketProblem``, which ``sites.respond`` imports."""

from apportion.market.problem import MarketProblem

Terms = MarketProblem
