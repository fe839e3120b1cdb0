"""The tax on the returns that never came."""
