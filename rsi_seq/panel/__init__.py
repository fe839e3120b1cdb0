"""What a panel is: its contract, how two are joined, and the law applied to one."""
