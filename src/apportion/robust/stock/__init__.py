"""Allocation with stock on hand, packs, prices, products, fair shares and transfers."""
