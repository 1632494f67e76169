"""Draws charts and maps with Matplotlib, which is imported only once something is drawn."""
