"""Writes report.html, one file that needs no network. `parts` says what a page can hold.

`templates/` has the Jinja template, and `assets/` the styles and scripts that it embeds.
`vendor/uplot` holds the files of uPlot's npm package, unchanged.
"""
