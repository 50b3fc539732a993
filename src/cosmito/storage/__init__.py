"""Reading and writing snapshot files, and the output folder that holds them."""
