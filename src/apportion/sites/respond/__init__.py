"""Share a supply between sites, day after day."""
