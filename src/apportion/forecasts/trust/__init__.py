"""How far to trust each source."""
