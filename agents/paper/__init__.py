"""The `paper` strategy: the method of Yazgan, Tatar and Zöllner."""
