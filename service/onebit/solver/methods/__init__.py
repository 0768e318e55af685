"""The algorithms, each behind `interface.Method`. `table` lists them."""
