"""One runnable module for each public source. Run them from the checkout: see docs/data.md."""
