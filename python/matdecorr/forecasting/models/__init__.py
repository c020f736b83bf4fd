"""Models: each takes new values, and forecasts from any origins among them."""
