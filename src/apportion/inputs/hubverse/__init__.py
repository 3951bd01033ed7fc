"""From a hubverse folder to a panel."""
