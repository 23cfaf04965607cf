"""One module for each table of docs/benchmarks.md. `benchmarks/rows.py` describes the form."""
