"""Local policies learned by reinforcement."""
