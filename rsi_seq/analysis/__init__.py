"""Answers read from a result. Each subject has a folder, and what they share stands here."""
