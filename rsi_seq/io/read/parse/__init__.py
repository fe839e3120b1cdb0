"""Text to values: numbers, periods and dates."""
