"""What surrounds a column: its phases in time, and the mixers and tubes that its fluid passes."""
