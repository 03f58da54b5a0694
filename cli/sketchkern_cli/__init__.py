"""The sketchkern command: parse options, call the library, print."""
