"""Whom to look at: scores, audit lists, learning from outcomes, and how well a list does."""
