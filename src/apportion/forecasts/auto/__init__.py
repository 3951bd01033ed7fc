"""The default fusion: trust by record, doubt of surprises, and a learned spread."""
