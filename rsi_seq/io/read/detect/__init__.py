"""From cells to a layout. Every guess about a table is made here, once, with its evidence."""
