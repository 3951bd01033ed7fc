"""Histories, forecast tables, hubs, regions and stock, read into checked values."""
