"""Whether the model holds: diagnostics and backtests."""
