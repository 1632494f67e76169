"""report.html: one file that needs no network. `parts` says what a page can hold.

`vendor/uplot` holds the files of uPlot's npm package, unchanged.
"""
