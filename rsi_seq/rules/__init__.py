"""The rulebook, links, formulas and the calendar."""
