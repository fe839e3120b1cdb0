"""From the tables that offices keep to a panel.

`reader` takes a source through four steps: `formats` opens it, `layout` says what each row and
column holds, `parse` turns text into values, and `assemble` puts those on one grid.
"""
