"""MATPOWER's `.m` and `.mat` files, in and out. `matlab` reads the language of the former."""
