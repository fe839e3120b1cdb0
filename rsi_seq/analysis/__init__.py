"""Scores, trends, audit lists, backtests and diagnostics, read from a result."""
