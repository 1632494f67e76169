"""A problem without its numbers, on its mesh: what runs that differ only in numbers share."""
