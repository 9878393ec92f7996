"""The stored run, and the metrics, tables and figures that are made from it alone."""
