"""Whole crews under uncertainty: policies that regroup by the survivors counted."""
