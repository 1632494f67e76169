"""What a run shows its reader: the closing text, pictures and the HTML page."""
