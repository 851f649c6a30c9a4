"""Monte Carlo studies over a grid of scenario keys."""
