"""Cells to roles: which rows are data, and what each column holds."""
