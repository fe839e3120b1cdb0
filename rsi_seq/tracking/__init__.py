"""From labelled panels to labelled results."""
