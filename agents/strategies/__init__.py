"""The strategies by which cars drive. agents/strategy_table.py lists them."""
