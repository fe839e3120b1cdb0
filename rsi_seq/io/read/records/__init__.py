"""Read an office's register, returns, payments and other tables, each row as it stands."""
