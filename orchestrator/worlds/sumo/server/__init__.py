"""The process that runs SUMO. Only this package imports libsumo."""
