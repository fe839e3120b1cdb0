"""Tables in and out, and the state store."""
