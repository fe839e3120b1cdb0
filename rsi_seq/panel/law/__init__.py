"""Apply a rulebook to a panel: signals, amounts and who is due."""
