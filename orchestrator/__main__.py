"""`python -m orchestrator` is the `platoonlab` command."""

from orchestrator.cli import main

if __name__ == "__main__":
    main()
