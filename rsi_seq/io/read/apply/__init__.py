"""From cells and their layout to a panel. Nothing here guesses."""
