"""From tables of forecasts and actuals to a panel."""
