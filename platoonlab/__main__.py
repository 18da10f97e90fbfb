"""`python -m platoonlab` is the `platoonlab` command."""

from platoonlab.cli import main

if __name__ == "__main__":
    main()
