"""Results for a reader: pictures, the HTML page and the closing text.

A chart is described once, by the values in `charts`. `pictures/` draws such a description with
Matplotlib, and `page/` puts it on a page; neither knows what it is about. `run/` describes the
charts and tables of a run, and each study describes its own.
"""
