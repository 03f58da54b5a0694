"""``python -m sketchkern_cli``."""

from sketchkern_cli.main import main

if __name__ == "__main__":
    main(prog_name="sketchkern")
