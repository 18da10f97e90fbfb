"""`python -m orchestrator` is the first release's `python -m platoonlab`."""

from orchestrator.cli import main

if __name__ == "__main__":
    main()
