"""The record of what each car knew: the frames that reached it, and what it believed and asked for."""
