"""A district that is known only by its population and its case counts."""
