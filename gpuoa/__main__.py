"""`python -m gpuoa` is the `gpuoa` command."""

from gpuoa.cli import main

if __name__ == "__main__":
    main()
