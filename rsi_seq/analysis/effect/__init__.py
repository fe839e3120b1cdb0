"""What an action changed: the treated, against what they would have reported without it."""
