"""The entry point that the first release's compose files name."""

from platoonlab.containers.entry import main

if __name__ == "__main__":
    main()
