"""Controllers with one planted weak point each, for `benchmarks.falsify_planted` to find."""
