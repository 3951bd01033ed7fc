"""Pages: what they can hold, and how they are drawn."""
