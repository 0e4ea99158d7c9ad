"""The compiled engine. Importing its modules imports numba."""
