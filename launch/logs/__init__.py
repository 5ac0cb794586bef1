"""What `identify` and `detect` print, draw and write."""
