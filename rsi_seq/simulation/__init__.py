"""Synthetic panels with their hidden truth."""
