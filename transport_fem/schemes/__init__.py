"""The schemes in time: a thin driver for each. `models/schemes.py` has what each declares."""
