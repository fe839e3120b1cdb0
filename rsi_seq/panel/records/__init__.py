"""From an office's register, returns and payments to a panel."""
