"""One gettext catalogue for each language, and the code that reads and updates them."""
