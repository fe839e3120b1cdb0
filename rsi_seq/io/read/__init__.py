"""From the tables that offices keep to a panel.

`sources` opens files as `Table`s, `layout` says what each column holds, `entries` parses the
cells, and `assemble` puts them on one grid.
"""
