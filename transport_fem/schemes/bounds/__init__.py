"""The limiter, and the ranges that it keeps."""
