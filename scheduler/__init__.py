"""Prices and forecasts in; plans, bids and studies out."""
