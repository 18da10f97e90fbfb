"""A class that is given as an object, as in a notebook, becomes a file like any other plug-in."""
