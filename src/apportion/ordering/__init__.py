"""Orders through stock and a lead time."""
