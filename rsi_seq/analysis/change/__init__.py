"""What changed: trends, movers and comparisons."""
