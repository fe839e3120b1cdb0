"""Speed and memory. Each figure is a ratio measured in one run, on the same data."""
