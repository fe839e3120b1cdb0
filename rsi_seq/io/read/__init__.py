"""From the tables that offices keep to a panel, in two steps: detect, then apply.

`formats` opens a file as cells, and `parse` knows how numbers and periods may be written. `detect`
makes every guess about those cells, and returns a `layout`, which is plain data. `apply` makes the
panel that a layout describes, and guesses nothing. `kept` holds what of it fits the next file.
"""
