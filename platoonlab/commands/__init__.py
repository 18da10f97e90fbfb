"""One module a command. They import heavy things late, so that `--help` is quick."""
