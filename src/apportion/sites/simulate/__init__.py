"""Run one site many times."""
