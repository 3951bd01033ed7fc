"""The default fusion: plain and learned views of demand compete on their record."""
