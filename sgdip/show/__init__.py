"""A result as a table and a figure.

Both are made from the result alone, with the `Layout` that it stores, so no method is run here. `table/` has the table.
A figure is made in these steps:

1. `facets.py` sorts the cells into panels and traces, and `line_styles.py` gives each trace its look.
2. `curve_chart.py` or `solution_chart.py` turns them into a `Chart` (`chart.py`): for each panel a function that draws
   it, with its title and legend. `scales.py` chooses the axes, `marks.py` draws, and `ticks.py` places the ticks.
3. `panel_grid.py` arranges the panels on a sheet, or `figure.py` draws them into the user's axes.

`style.py` holds Matplotlib's settings, and `lettering.py` measures and wraps text.
"""
