"""Compares block caches in stock db_bench. See docs/compare.md."""
